#include <map>

#include "bindings.hpp"
#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

void translate(std::exception_ptr error) {  // NOLINT(performance-unnecessary-value-param)
  const auto raise = [](const char* name, const std::exception& cause) {
    py::set_error(py::module_::import("dgpc._errors").attr(name), cause.what());
  };
  try {
    if (error) std::rethrow_exception(error);
  } catch (const ModelError& cause) {
    raise("ModelError", cause);
  } catch (const SolverError& cause) {
    raise("SolverError", cause);
  }
}

}  // namespace

std::vector<int> replay(const Tape& tape, const std::vector<std::string>& names, Graph& graph) {
  static const std::map<std::string, Op> functions{
      {"exp", Op::exp},   {"log", Op::log},   {"sin", Op::sin},   {"cos", Op::cos},
      {"atan", Op::atan}, {"sinh", Op::sinh}, {"cosh", Op::cosh}, {"tanh", Op::tanh},
      {"abs", Op::abs},   {"min", Op::min},   {"max", Op::max}};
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
    const Op op = functions.at(name);
    return graph.function(op, x, op == Op::min || op == Op::max ? y : Graph::kZero);
  };
  for (const auto& step : tape) nodes.push_back(std::apply(node, step));
  return nodes;
}

}  // namespace dgpc::detail

PYBIND11_MODULE(_core, module) {
  pybind11::register_local_exception_translator(dgpc::detail::translate);
  dgpc::detail::bind_laws(module);
  dgpc::detail::bind_engines(module);
  module.def("simd_level", [] { return dgpc::detail::kernels().name; });
}
