#include "motion/edges.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "graph/derivative.hpp"
#include "graph/domain.hpp"

namespace dgpc::detail {
namespace {

// The power of `argument` with which `node` visibly goes to zero, or 0 if it does not.
double order_of_zero(const Graph& graph, int node, int argument) {
  constexpr double always = std::numeric_limits<double>::infinity();
  std::vector<double> order(node + 1);
  order[Graph::kZero] = always;
  for (const int id : graph.reachable({node})) {
    const Node& n = graph[id];
    if (id == argument) {
      order[id] = 1.0;
    } else if (n.op == Op::sum && n.value == 0.0) {
      order[id] = always;
      for (const Term& term : n.terms) order[id] = std::min(order[id], order[term.node]);
    } else if (n.op == Op::product) {
      for (const Term& term : n.terms) order[id] += std::max(term.weight, 0.0) * order[term.node];
    }
  }
  return order[node];
}

// A sum of squares and a positive constant, or the like, which no move can make zero.
bool is_positive(const Graph& graph, int node, bool may_have_kinks = true) {
  const auto is_never_negative = [&](const Term& term) {
    const Node& n = graph[term.node];
    const auto is_even = [](const Term& factor) { return is_whole(factor.weight / 2); };
    return term.weight > 0 &&
           (n.op == Op::exp || n.op == Op::cosh || (n.op == Op::abs && may_have_kinks) ||
            (n.op == Op::product && std::ranges::all_of(n.terms, is_even)));
  };
  const Node& n = graph[node];
  return n.op == Op::exp || n.op == Op::cosh ||
         (n.op == Op::sum && n.value > 0 && std::ranges::all_of(n.terms, is_never_negative));
}

}  // namespace

Edges::Edges(Equations& equations, const Field& noise) : roles(noise.size(), Role::apart) {
  Graph& graph = equations.graph;
  bool absorbs = false;
  for (const auto& [kind, argument] : guards_in(graph, nodes_of(noise))) {
    // The root of 1e-9 + |x| is as steep near zero as that of x.
    if (kind != Guard::Kind::root || is_positive(graph, argument, false)) continue;
    const int speed = derivatives_along(graph, noise, {argument})[0];
    const double beta = order_of_zero(graph, speed, argument);
    if (beta == 0.0) continue;
    nodes.insert(nodes.end(), {argument, speed});
    // The flow reaches zero, or infinity, after an increment of distance / |1 - beta|.
    shrinks.push_back(std::isfinite(beta) ? std::min(0.5 / std::abs(1 - beta), 1.0) : 1.0);
    is_clipped = is_clipped || beta < 0.5;
    const int push = derivatives_along(graph, equations.drift, {argument})[0];
    absorbs = absorbs || (beta < 1 && order_of_zero(graph, push, argument) > 0.0);
    for (std::size_t c = 0; c < noise.size(); ++c) {
      if (order_of_zero(graph, noise[c].node, argument) > 0.0) roles[c] = Role::dies;
    }
  }
  std::vector<bool> is_dying(equations.size());
  for (std::size_t c = 0; c < noise.size(); ++c)
    is_dying[noise[c].variable] = roles[c] == Role::dies;
  for (std::size_t c = 0; c < noise.size() && !empty(); ++c) {
    if (roles[c] == Role::dies) continue;
    is_clipped = is_clipped || absorbs;
    const std::vector<int> read = graph.variables_in({noise[c].node});
    if (std::ranges::any_of(read, [&](int i) { return is_dying[i]; })) roles[c] = Role::lives;
  }
}

Poles::Poles(Equations& equations, const Field& noise) {
  Graph& graph = equations.graph;
  for (const auto& [kind, argument] : guards_in(graph, nodes_of(equations.drift))) {
    if (kind != Guard::Kind::division || is_positive(graph, argument)) continue;
    if (order_of_zero(graph, derivatives_along(graph, noise, {argument})[0], argument) > 0)
      continue;
    std::vector<Term> squares;
    squares.reserve(equations.noises.size());
    for (const Field& each : equations.noises) {
      squares.push_back({graph.power(derivatives_along(graph, each, {argument})[0], 2.0), 1.0});
    }
    const int push = derivatives_along(graph, equations.drift, {argument})[0];
    divisors.push_back(argument);
    strengths.push_back(graph.product({{argument, 1.0}, {push, 1.0}, {graph.sum(squares), -1.0}}));
  }
}

}  // namespace dgpc::detail
