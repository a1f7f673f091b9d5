#include "motion/splitting.hpp"

#include "graph/derivative.hpp"
#include "graph/domain.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {
namespace {

// Whether `node` is visibly zero wherever `argument` is.
bool vanishes_with(const Graph& graph, int node, int argument) {
  std::vector<bool> zero(node + 1);
  for (const int id : graph.reachable({node})) {
    const Node& n = graph[id];
    const auto is_zero = [&](const Term& t) { return zero[t.node]; };
    const auto is_zero_factor = [&](const Term& t) { return zero[t.node] && t.weight > 0; };
    zero[id] = id == argument ||
               (n.op == Op::sum && n.value == 0.0 && std::ranges::all_of(n.terms, is_zero)) ||
               (n.op == Op::product && std::ranges::any_of(n.terms, is_zero_factor));
  }
  return zero[node];
}

std::vector<int> edges_of(Graph& graph, const Field& noise) {
  std::vector<int> edges;
  for (const auto& [kind, argument] : guards_in(graph, nodes_of(noise))) {
    if (kind != Guard::Kind::root) continue;
    const int speed = derivatives_along(graph, noise, {argument})[0];
    if (vanishes_with(graph, speed, argument)) edges.insert(edges.end(), {argument, speed});
  }
  return edges;
}

}  // namespace

Splitting::Splitting(Equations& equations) {
  std::vector<bool> ito;
  for (const Field& field : equations.noises) {
    Noise noise{field, derivatives_along(equations.graph, field, nodes_of(field)),
                edges_of(equations.graph, field)};
    if (std::ranges::count(noise.bend, Graph::kZero) == std::ssize(noise.bend)) noise.bend.clear();
    ito.push_back(!noise.edges.empty());
    noises.push_back(noise);
  }
  drift = converted_drift(equations, ito);
  rate = rate_of(equations.graph, drift);

  const int count = count_of(noises);
  const bool commute = noises_commute(equations);
  for (int j = 0; j < count; ++j) kicks.push_back({j, commute || j + 1 == count ? 1.0 : 0.5});
  for (int j = count - 2; j >= 0 && !commute; --j) kicks.push_back({j, 0.5});
}

}  // namespace dgpc::detail
