#include "engine/clocks.hpp"

#include <cmath>
#include <limits>
#include <utility>

#include "graph/interval.hpp"

namespace dgpc::detail {
namespace {

constexpr int kNoFormula = -1;
// A law that is continued holds its clocks with a spread of a few roundings.
constexpr double kRoundingSpread = 1e-13;

// The start of each variable, or NaN where it is random.
std::vector<double> known_starts(const Inputs& inputs, const std::vector<bool>& wanted) {
  std::vector<double> starts = inputs.offset;
  for (const Source& source : inputs.sources) {
    for (const auto& [variable, coordinate, weight] : source.loadings) {
      if (!wanted[variable]) continue;
      const double mean = source.law->mean(coordinate);
      const double spread = std::sqrt(std::abs(source.law->covariance(coordinate, coordinate)));
      const bool is_known = spread <= kRoundingSpread * std::abs(mean);
      starts[variable] += is_known ? weight * mean : std::numeric_limits<double>::quiet_NaN();
    }
  }
  return starts;
}

// A held table integrates to a linear one, plus a ramp beyond each end.
int integral_of_table(Graph& graph, int number, int u) {
  const Table rows = *graph.table(number);
  if (!rows.held) return kNoFormula;
  Table areas{rows.times, {0.0}, false};
  for (std::size_t k = 1; k < rows.times.size(); ++k) {
    areas.values.push_back(areas.values.back() +
                           rows.values[k - 1] * (rows.times[k] - rows.times[k - 1]));
  }
  const int before = graph.function(Op::min, u, graph.constant(rows.times.front()));
  const int after = graph.function(Op::max, u, graph.constant(rows.times.back()));
  const int within = graph.look_up(graph.add_table(std::move(areas)), u);
  return graph.sum({{before, rows.values.front()}, {within, 1.0}, {after, rows.values.back()}});
}

// The integral of f(u) with respect to u, for a node with the one operand u.
int integral_in_operand(Graph& graph, int id) {
  const auto [u, exponent] = graph[id].terms[0];
  switch (graph[id].op) {
    case Op::product:
      if (exponent < 0) return kNoFormula;
      return graph.scaled(graph.power(u, exponent + 1), 1 / (exponent + 1));
    case Op::exp:
      return id;
    case Op::cos:
      return graph.function(Op::sin, u);
    case Op::sin:
      return graph.scaled(graph.function(Op::cos, u), -1.0);
    case Op::step:
      return graph.function(Op::max, u, Graph::kZero);
    case Op::table:
      return integral_of_table(graph, static_cast<int>(graph[id].value), u);
    default:
      return kNoFormula;
  }
}

// An antiderivative of a sum of simple functions of linear expressions in t.
int antiderivative(Graph& graph, int id) {
  const Node node = graph[id];  // a copy: the graph grows below
  const bool is_sum = node.op == Op::sum || node.op == Op::constant;
  std::vector<Term> parts{{graph.time(), is_sum ? node.value : 0.0}};
  for (const auto& [term, weight] : is_sum ? node.terms : std::vector<Term>{{id, 1.0}}) {
    if (graph[term].op == Op::time) {
      parts.push_back({graph.power(term, 2.0), weight / 2});
      continue;
    }
    if (graph[term].terms.size() != 1) return kNoFormula;
    Term inner{graph[term].terms[0].node, 1.0};  // t and its coefficient, if the operand is linear
    if (const Node& operand = graph[inner.node];
        operand.op == Op::sum && operand.terms.size() == 1) {
      inner = operand.terms[0];
    }
    const int integral =
        graph[inner.node].op == Op::time ? integral_in_operand(graph, term) : kNoFormula;
    if (integral == kNoFormula) return kNoFormula;
    parts.push_back({integral, weight / inner.weight});
  }
  return graph.sum(parts);
}

}  // namespace

Setup with_clocks_replaced(Setup setup) {
  Equations& equations = setup.equations;
  // A clock stops when its path is absorbed, so what is watched goes on reading the state itself.
  const std::vector<int> watched = std::exchange(equations.watched, {});
  std::vector<bool> waiting(equations.size(), true);
  for (const Field& noise : equations.noises) {
    for (const auto& [variable, node] : noise)
      waiting[variable] = waiting[variable] && node == Graph::kZero;
  }
  for (bool found = true; found;) {
    Graph& graph = equations.graph;
    const std::vector<int> drift = dense(equations.drift, equations.size());
    std::vector<bool> ready(equations.size());
    for (int i = 0; i < equations.size(); ++i) ready[i] = waiting[i] && !graph[drift[i]].random;
    const std::vector<double> starts = known_starts(setup.inputs, ready);
    std::vector<int> formulas(equations.size(), kNoFormula);
    found = false;
    for (int i = 0; i < equations.size(); ++i) {
      if (!ready[i]) continue;
      waiting[i] = false;
      const int integral = std::isnan(starts[i]) ? kNoFormula : antiderivative(graph, drift[i]);
      if (integral == kNoFormula) continue;
      const double offset = starts[i] - Bounds(graph, {integral}).at(setup.inputs.time);
      if (!std::isfinite(offset)) continue;
      formulas[i] = graph.sum({{integral, 1.0}}, offset);
      found = true;
    }
    if (found) substitute(equations, formulas);
  }
  equations.watched = watched;
  return setup;
}

}  // namespace dgpc::detail
