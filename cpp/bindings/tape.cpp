// Reads Python's tapes and systems onto the expression graph.
#include <map>

#include "bindings.hpp"

namespace dgpc::detail {
namespace {

// The graph must have no tables yet, so that each keeps its number.
void add_tables(const py::iterable& tables, Graph& graph) {
  for (const py::handle series : tables) {
    graph.add_table({series.attr("times").cast<std::vector<double>>(),
                     series.attr("values").cast<std::vector<double>>(),
                     series.attr("held").cast<bool>()});
  }
}

}  // namespace

std::vector<int> replay(const Tape& tape, const std::vector<std::string>& names, Graph& graph) {
  static const std::map<std::string, Op> functions{
      {"exp", Op::exp},     {"log", Op::log},     {"sin", Op::sin},     {"cos", Op::cos},
      {"atan", Op::atan},   {"sinh", Op::sinh},   {"cosh", Op::cosh},   {"tanh", Op::tanh},
      {"abs", Op::abs},     {"min", Op::min},     {"max", Op::max},     {"step", Op::step},
      {"sign", Op::sign},   {"floor", Op::floor}, {"erf", Op::erf},     {"asin", Op::asin},
      {"asinh", Op::asinh}, {"expm1", Op::expm1}, {"log1p", Op::log1p}, {"atan2", Op::atan2},
      {"gate", Op::gate}};
  std::vector<int> nodes;
  const auto node = [&](const std::string& name, int a, int b, double value) {
    if (name == "constant") return graph.constant(value);
    if (name == "time") return graph.time();
    if (name == "variable") return graph.variable(a, names.at(a));
    const int x = nodes.at(a);
    const int y = nodes.at(b);
    if (name == "add" || name == "sub") return graph.add(x, y, name == "add" ? 1.0 : -1.0);
    if (name == "mul" || name == "div")
      return graph.product({{x, 1}, {y, name == "mul" ? 1. : -1.}});
    if (name == "neg") return graph.scaled(x, -1.0);
    if (name == "sqrt") return graph.power(x, 0.5);
    if (name == "tan") return graph.tangent(x);
    if (name == "pow") return graph.raised(x, y);
    if (name == "table") return graph.look_up(static_cast<int>(value), x);
    const Op op = functions.at(name);
    return graph.function(op, x, is_binary(op) ? y : Graph::kZero);
  };
  for (const auto& step : tape) nodes.push_back(std::apply(node, step));
  return nodes;
}

Equations to_equations(const py::object& system) {
  Equations equations;
  equations.names = system.attr("variables").cast<std::vector<std::string>>();
  equations.noise_names = system.attr("noises").cast<std::vector<std::string>>();
  equations.stratonovich = system.attr("stratonovich").cast<bool>();
  add_tables(system.attr("tables"), equations.graph);
  const std::vector<int> nodes =
      replay(system.attr("tape").cast<Tape>(), equations.names, equations.graph);
  for (const int step : system.attr("drift").cast<std::vector<int>>()) {
    equations.drift.push_back({count_of(equations.drift), nodes.at(step)});
  }
  equations.noises.resize(equations.noise_names.size());
  for (const auto& [state, noise, step] :
       system.attr("diffusion").cast<std::vector<std::tuple<int, int, int>>>()) {
    equations.noises.at(noise).push_back({state, nodes.at(step)});
  }
  return equations;
}

}  // namespace dgpc::detail
