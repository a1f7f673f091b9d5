#include "sampling/distances.hpp"

#include <map>
#include <utility>

#include "graph/derivative.hpp"
#include "graph/domain.hpp"

namespace dgpc::detail {
namespace {

// The noise has died at a level if it keeps less than this share of its strength there. The root of
// a rounding error is 1e-8.
constexpr double kDeadShare = 1e-6;
// A straight way can leave the domain of another state, where a path's own would bend. The mean
// strength is therefore taken to be at least this share of that at the path.
constexpr double kLeastShare = 0.25;

// The noise of one state.
struct StateNoise {
  StateNoise(Equations& equations, int state) {
    Graph& graph = equations.graph;
    std::map<int, std::vector<Term>> covariances;
    for (int j = 0; j < count_of(equations.noises); ++j) {
      const Field& noise = equations.noises[j];
      const auto own = std::ranges::find(noise, state, &Component::variable);
      if (own == noise.end()) continue;
      loadings.push_back({j, own->node});
      for (const auto& [variable, node] : noise) {
        covariances[variable].push_back({graph.multiply(node, own->node), 1.0});
      }
    }
    if (loadings.empty()) return;
    constexpr double least = Distances::kNoWidth * Distances::kNoWidth;
    variance = graph.function(Op::max, graph.sum(covariances[state]), graph.constant(least));
    strength = graph.power(variance, 0.5);
    // Outside the domain of a root the covariances mean nothing.
    const int is_noisy = graph.function(Op::step, graph.sum({{variance, 1.0}}, -2 * least));
    for (const auto& [variable, terms] : covariances) {
      if (variable == state) continue;
      const int slope = graph.product({{graph.sum(terms), 1.0}, {variance, -1.0}});
      slopes.push_back({variable, graph.function(Op::gate, is_noisy, slope)});
    }
  }

  Field loadings;  // by the number of the noise
  Field slopes;
  int variance = Graph::kZero;
  int strength = Graph::kZero;
};

// The nodes at the point that lies this share of the way from a path to the boundary.
std::vector<int> on_the_way(Equations& equations, const Boundary& boundary, const Field& slopes,
                            double share, std::vector<int> nodes) {
  Graph& graph = equations.graph;
  const auto variable = [&](int i) { return graph.variable(i, equations.names[i]); };
  const int way = graph.add(boundary.level, variable(boundary.state), -1.0);
  std::vector<int> formulas(equations.size(), -1);
  formulas[boundary.state] =
      graph.sum({{variable(boundary.state), 1 - share}, {boundary.level, share}});
  for (const auto& [other, slope] : slopes) {
    formulas[other] = graph.add(variable(other), graph.multiply(slope, way), share);
  }
  Equations moved;
  moved.graph = std::move(graph);
  moved.watched = std::move(nodes);
  substitute(moved, formulas);
  equations.graph = std::move(moved.graph);
  return moved.watched;
}

// The mean of the two ends is exact if the variance is linear in the state, as at a square root.
// The middle keeps a noise that grows steeply from counting where the path is not.
// `level` is the strength with only the boundary's own state moved, which tells if the noise dies.
int mean_strength(Graph& graph, int here, int middle, int there, int level) {
  const int least = graph.function(Op::min, graph.sum({{here, 0.5}, {there, 0.5}}), middle);
  const int mean = graph.function(Op::max, least, graph.scaled(here, kLeastShare));
  const int lives = graph.function(Op::step, graph.add(level, here, -kDeadShare));
  return graph.function(Op::max, graph.function(Op::gate, lives, mean),
                        graph.constant(Distances::kNoWidth));
}

bool has_root(const Graph& graph, const Field& loadings) {
  return std::ranges::any_of(guards_in(graph, nodes_of(loadings)), [&](const Guard& guard) {
    return guard.kind == Guard::Kind::root && graph[guard.argument].random;
  });
}

}  // namespace

Distances::Distances(const Equations& equations, const Field& drift, bool absorbing,
                     bool all_speeds)
    : evaluate_(compile(equations, drift, absorbing, all_speeds)) {}

Evaluator Distances::compile(Equations equations, const Field& drift, bool absorbing,
                             bool all_speeds) {
  Graph& graph = equations.graph;
  std::vector<int> roots;
  const auto row = [&](int node) {
    roots.push_back(node);
    return count_of(roots) - 1;
  };
  for (const Boundary& boundary : equations.boundaries) {
    if (boundary.absorbs != absorbing) continue;
    Rows& rows = boundaries_.emplace_back(Rows{boundary.state, boundary.upper ? 1.0 : -1.0});
    const int state = graph.variable(rows.state, equations.names[rows.state]);
    const int gap = graph.sum({{boundary.level, rows.side}, {state, -rows.side}});
    rows.level = row(boundary.level);
    rows.gap = row(gap);
    for (const int id : graph.reachable({boundary.level})) jumps_ = jumps_ || graph.jumps(id);
    const StateNoise noise(equations, rows.state);
    if (all_speeds || (absorbing && noise.loadings.empty())) {
      rows.speed = row(rates_along(graph, drift, {gap})[0]);
    }
    if (all_speeds || noise.loadings.empty()) continue;

    std::vector<int> middle = nodes_of(noise.slopes);
    middle.push_back(noise.strength);
    middle = on_the_way(equations, boundary, noise.slopes, 0.5, middle);
    const int there = on_the_way(equations, boundary, noise.slopes, 1.0, {noise.strength})[0];
    const int level = on_the_way(equations, boundary, {}, 1.0, {noise.strength})[0];
    const int width = mean_strength(graph, noise.strength, middle.back(), there, level);
    widths_vary_ = widths_vary_ || graph[width].random;
    rows.width = row(width);
    rows.reach = row(graph.product({{gap, 1.0}, {width, -1.0}}));
    if (!absorbing) continue;
    for (std::size_t k = 0; k < noise.slopes.size(); ++k) {
      rows.slopes.push_back({noise.slopes[k].variable, row(middle[k])});
    }
    if (!has_root(graph, noise.loadings)) continue;

    const Field ito = converted_drift(equations, std::vector<bool>(equations.noises.size(), true));
    const int ratio = graph.product({{gap, 1.0}, {noise.variance, -1.0}});
    const int growth = derivatives_along(graph, {{rows.state, Graph::kOne}}, {noise.variance})[0];
    rows.strength = row(noise.strength);
    rows.order = row(graph.scaled(graph.multiply(ratio, growth), -rows.side / 2));
    const int speed = rates_along(graph, ito, {gap})[0];
    rows.inflow = row(on_the_way(equations, boundary, {}, 1.0, {speed})[0]);
    rows.lag = row(graph.add(speed, rates_along(graph, drift, {gap})[0], -1.0));
    for (const auto& [j, node] : noise.loadings) rows.loadings.push_back({j, row(node)});
  }
  return {graph, equations.size(), roots};
}

}  // namespace dgpc::detail
