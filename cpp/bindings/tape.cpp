// Reads Python's tapes and systems onto the expression graph, and evaluates tapes there.
#include <limits>
#include <map>

#include "bindings.hpp"
#include "engine/engine.hpp"
#include "graph/forcing.hpp"
#include "graph/program.hpp"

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

// The node of one step of a tape, given those of the steps before it.
int node_of(const Tape::value_type& step, const std::vector<int>& nodes,
            const std::vector<std::string>& names, Graph& graph) {
  static const std::map<std::string, Op> functions{
      {"exp", Op::exp},     {"log", Op::log},     {"sin", Op::sin},     {"cos", Op::cos},
      {"atan", Op::atan},   {"sinh", Op::sinh},   {"cosh", Op::cosh},   {"tanh", Op::tanh},
      {"abs", Op::abs},     {"min", Op::min},     {"max", Op::max},     {"step", Op::step},
      {"sign", Op::sign},   {"floor", Op::floor}, {"erf", Op::erf},     {"asin", Op::asin},
      {"asinh", Op::asinh}, {"expm1", Op::expm1}, {"log1p", Op::log1p}, {"atan2", Op::atan2},
      {"gate", Op::gate}};
  const auto& [name, a, b, value] = step;
  if (name == "constant") return graph.constant(value);
  if (name == "time") return graph.time();
  if (name == "variable") return graph.variable(a, names.at(a));
  const int x = nodes.at(a);
  const int y = nodes.at(b);
  if (name == "add" || name == "sub") return graph.add(x, y, name == "add" ? 1.0 : -1.0);
  if (name == "mul" || name == "div") return graph.product({{x, 1}, {y, name == "mul" ? 1. : -1.}});
  if (name == "neg") return graph.scaled(x, -1.0);
  if (name == "sqrt") return graph.power(x, 0.5);
  if (name == "tan") return graph.tangent(x);
  if (name == "pow") return graph.raised(x, y);
  if (name == "table") return graph.look_up(static_cast<int>(value), x);
  const Op op = functions.at(name);
  return graph.function(op, x, is_binary(op) ? y : Graph::kZero);
}

// The engines clamp an argument at the edge of its domain. This reads a tape so that it is exact at
// the edge, with a second node for each step that is positive beyond the edge.
class StrictReading {
 public:
  StrictReading(const Tape& tape, const std::vector<std::string>& names, Graph& graph)
      : graph_(graph) {
    for (const auto& step : tape) {
      const auto& [name, a, b, value] = step;
      int node = node_of(step, values, names, graph);
      int fault = Graph::kZero;
      if (name != "constant" && name != "time" && name != "variable") {
        const bool is_pair = name == "add" || name == "sub" || name == "mul" || name == "div" ||
                             name == "pow" || name == "min" || name == "max" || name == "atan2";
        if (is_pair) fault = faults[b];
        if (name == "gate") fault = graph.function(Op::gate, values[a], faults[b]);
        fault = graph.sum(
            {{fault, 1.0}, {faults[a], 1.0}, {own_fault(name, values[a], values[b], node), 1.0}});
      }
      values.push_back(node);
      faults.push_back(graph.function(Op::step, fault));
    }
  }

  std::vector<int> values;
  std::vector<int> faults;

 private:
  int is_above(int x, double level) {
    return graph_.function(Op::step, graph_.sum({{x, 1.0}}, -level));
  }
  int negation(int condition) { return graph_.add(Graph::kOne, condition, -1.0); }

  // A root also gets its exact value at 0, in `node`.
  int own_fault(const std::string& name, int x, int y, int& node) {
    if (name == "log") return negation(is_above(x, 0.0));
    if (name == "log1p") return negation(is_above(x, -1.0));
    if (name == "asin") return is_above(graph_.function(Op::abs, x), 1.0);
    if (name == "sqrt") y = graph_.constant(0.5);
    const bool is_whole_power = graph_.is_constant(y) && is_whole(graph_[y].value);
    if ((name != "sqrt" && name != "pow") || is_whole_power) return Graph::kZero;
    const int is_zero = negation(is_above(graph_.function(Op::abs, x), 0.0));
    const int vanishes = graph_.multiply(is_zero, is_above(y, 0.0));
    node = graph_.function(Op::gate, negation(vanishes), node);
    const int is_pole = graph_.multiply(is_zero, is_above(graph_.scaled(y, -1.0), 0.0));
    return graph_.add(is_above(graph_.scaled(x, -1.0), 0.0), is_pole);
  }

  Graph& graph_;
};

Array evaluate(const Tape& tape, const Array& points, double t, const std::vector<int>& roots,
               const py::iterable& tables) {
  const auto variables = static_cast<int>(points.shape(0));
  const Index count = points.shape(1);
  std::vector<std::string> names(variables);
  for (int i = 0; i < variables; ++i) names[i] = std::to_string(i);
  Graph graph;
  add_tables(tables, graph);
  const StrictReading reading(tape, names, graph);
  std::vector<int> nodes;
  for (const int root : roots)
    nodes.insert(nodes.end(), {reading.values.at(root), reading.faults.at(root)});
  Evaluator evaluator(graph, variables, nodes);
  Matrix block(variables, kLanes);
  Array result({std::ssize(roots), count});
  double* out = result.mutable_data();
  for (Index from = 0; from < count; from += kLanes) {
    const Index lanes = std::min(kLanes, count - from);
    for (int i = 0; i < variables; ++i)
      std::copy_n(points.data() + i * count + from, lanes, block[i]);
    const double* rows = evaluator(block.data(), lanes, t);
    for (Index r = 0; r < std::ssize(roots); ++r, rows += 2 * kLanes) {
      for (Index p = 0; p < lanes; ++p) {
        out[r * count + from + p] =
            rows[kLanes + p] > 0 ? std::numeric_limits<double>::quiet_NaN() : rows[p];
      }
    }
  }
  return result;
}

}  // namespace

std::vector<int> replay(const Tape& tape, const std::vector<std::string>& names, Graph& graph) {
  std::vector<int> nodes;
  nodes.reserve(tape.size());
  for (const auto& step : tape) nodes.push_back(node_of(step, nodes, names, graph));
  return nodes;
}

void bind_tape(py::module_& module) {
  module.def("evaluate", &evaluate);
  module.def(
      "stops",
      [](const Setup& setup, double end, double dt) {
        return stops(setup.equations, {setup.inputs.time, end}, dt);
      },
      WithoutGil());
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
  for (const py::handle each : system.attr("boundaries")) {
    equations.boundaries.push_back(
        {each.attr("name").cast<std::string>(), each.attr("state").cast<int>(),
         nodes.at(each.attr("level").cast<int>()), each.attr("upper").cast<bool>(),
         each.attr("absorbs").cast<bool>()});
  }
  for (const int step : system.attr("watched").cast<std::vector<int>>()) {
    equations.watched.push_back(nodes.at(step));
  }
  return equations;
}

}  // namespace dgpc::detail
