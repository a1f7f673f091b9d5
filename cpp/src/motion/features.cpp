#include "motion/features.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>
#include <tuple>

namespace dgpc::detail {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();
// Less than a quarter of a period, so that some stage lies near each crest.
constexpr double kMostRadians = 1.5;

bool moves(const Field& field, int variable) {
  return std::ranges::find(field, variable, &Component::variable) != field.end();
}

// Marks the nodes that depend on a variable whose rate of change itself depends on moving ones.
std::vector<bool> unscheduled_nodes(const Graph& graph, const Field& drift) {
  std::set<int> moving;
  for (const Component& c : drift) moving.insert(c.variable);
  const std::vector<int> nodes = graph.reachable(nodes_of(drift));
  const auto readers_of = [&](const std::set<int>& variables) {
    std::vector<bool> reads(graph.size());
    for (const int id : nodes) {
      const Node& node = graph[id];
      reads[id] = node.op == Op::variable
                      ? variables.contains(static_cast<int>(node.value))
                      : std::ranges::any_of(node.terms, [&](Term t) { return reads[t.node]; });
    }
    return reads;
  };
  const std::vector<bool> reads_moving = readers_of(moving);
  std::set<int> states;
  for (const Component& c : drift) {
    if (reads_moving[c.node]) states.insert(c.variable);
  }
  return readers_of(states);
}

}  // namespace

double Feature::reach(double value, double speed) const {
  if (speed == 0.0) return kNever;
  const bool approaches = (value < 0.0) == (speed > 0.0) || value == 0.0;
  switch (kind) {
    case Kind::wave:
      return kMostRadians / std::abs(speed);
    case Kind::swell:
      return approaches ? (std::abs(value) + 1) / std::abs(speed) : kNever;
    case Kind::stair:
      return (std::floor(value) + (speed > 0.0 ? 1 : 0) - value) / speed;
    case Kind::table: {
      const auto next = std::ranges::upper_bound(table->times, value);
      if (next == (speed > 0.0 ? table->times.end() : table->times.begin())) return kNever;
      return ((speed > 0.0 ? *next : *(next - 1)) - value) / speed;
    }
    default:
      return approaches ? std::abs(value / speed) : kNever;
  }
}

std::vector<Feature> features_of(Graph& graph, const Field& drift) {
  using Kind = Feature::Kind;
  const std::vector<bool> unscheduled = unscheduled_nodes(graph, drift);
  std::vector<Feature> features;
  std::set<std::tuple<Kind, int, const Table*>> seen;
  for (const int id : graph.reachable(nodes_of(drift))) {
    const Node node = graph[id];  // a copy: the graph grows below
    if (node.terms.empty() || node.op == Op::sum || node.op == Op::gate) continue;
    const auto add = [&](Kind kind, int argument, bool is_scheduled) {
      const auto table = kind == Kind::table ? graph.table(static_cast<int>(node.value)) : nullptr;
      if (!seen.emplace(kind, argument, table.get()).second) return;
      features.push_back({kind, argument, is_scheduled, table});
    };
    const int a = node.terms[0].node;
    switch (node.op) {
      case Op::product:
        for (const auto& [base, exponent] : node.terms) {
          if (exponent < 0 || !is_whole(exponent)) add(Kind::pole, base, !unscheduled[base]);
        }
        break;
      case Op::min:
      case Op::max:
        add(Kind::kink, graph.add(a, node.terms[1].node, -1.0), !unscheduled[id]);
        break;
      case Op::sin:
      case Op::cos:
        add(Kind::wave, a, !unscheduled[id]);
        break;
      case Op::log:
        add(Kind::pole, a, !unscheduled[id]);
        break;
      case Op::floor:
        add(Kind::stair, a, !unscheduled[id]);
        break;
      case Op::table:
        add(Kind::table, a, !unscheduled[id]);
        break;
      default:
        add(node.op < Op::abs ? Kind::swell : Kind::kink, a, !unscheduled[id]);
    }
  }
  return features;
}

bool has_hidden_features(Equations& equations, const Field& drift, bool keep_inside) {
  Graph& graph = equations.graph;
  const std::vector<bool> noisy = spread_randomness(equations, std::vector<bool>(equations.size()));
  return std::ranges::any_of(features_of(graph, drift), [&](const Feature& feature) {
    if (!feature.is_scheduled) {
      // No noise blurs the time of such a kink, so the errors of shared steps do not average out.
      return feature.kind >= Feature::Kind::kink &&
             std::ranges::none_of(graph.variables_in({feature.argument}),
                                  [&](int variable) { return noisy[variable]; });
    }
    const Node& argument = graph[feature.argument];
    if (!argument.random) {
      return !keep_inside && feature.kind != Feature::Kind::wave &&
             feature.kind != Feature::Kind::swell;
    }
    bool advances = argument.timed;
    for (const int variable : graph.variables_in({feature.argument})) {
      advances = advances || moves(drift, variable);
      // Noise carries such a variable over the feature anyway, and the mesh has to see to that.
      const auto shakes = [&](const Field& noise) { return moves(noise, variable); };
      if (!argument.timed && std::ranges::any_of(equations.noises, shakes)) return false;
    }
    return advances;
  });
}

}  // namespace dgpc::detail
