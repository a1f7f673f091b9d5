#include "grid/branches.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "engine/slices.hpp"
#include "engine/tame.hpp"
#include "grid/accuracy.hpp"
#include "grid/cloud.hpp"
#include "grid/coefficients.hpp"

namespace dgpc::detail {
namespace {

// One parameter's cuts are compared at these tails of the others.
constexpr double kFarTail = 1e-12;

bool reads(const Graph& graph, int node, int variable) {
  return std::ranges::count(graph.variables_in({node}), variable) > 0;
}

// The switches of the watched expressions for a path that has stopped on this boundary.
std::set<int> switches_on(Equations& equations, const Boundary& boundary, int state) {
  Equations stopped = equations;
  std::vector<int> formulas(equations.size(), -1);
  formulas[state] = boundary.level;
  const std::set<int> switches = switches_in(stopped.graph, stopped.watched, true);
  stopped.watched.assign(switches.begin(), switches.end());
  substitute(stopped, formulas);
  equations.graph = std::move(stopped.graph);
  return {stopped.watched.begin(), stopped.watched.end()};
}

// Functions of the variables at the start, which change sign between branches.
std::set<int> partings(Equations& equations, int state) {
  Graph& graph = equations.graph;
  std::set<int> found = switches_in(graph, equations.watched, true);
  found.merge(switches_in(graph, equations.level_roots(), true));
  const int x = graph.variable(state, equations.names[state]);
  for (const Boundary& boundary : equations.boundaries) {
    found.insert(graph.add(boundary.level, x, -1.0));
    if (boundary.absorbs) found.merge(switches_on(equations, boundary, state));
    for (const Boundary& other : equations.boundaries) {
      if (&other == &boundary) break;
      found.insert(graph.add(boundary.level, other.level, -1.0));
    }
  }
  return found;
}

double far_value(const SortedLaw& law, int side) {
  Index p = side == 0 ? 0 : law.count() - 1;
  double passed = law.weights[p];
  while (passed < kFarTail) passed += law.weights[p += 1 - 2 * side];
  return law.values[p];
}

void load(std::vector<double>& values, const Source& source, double value) {
  for (const auto& [i, coordinate, weight] : source.loadings) values[i] += weight * value;
}

// Where `switches` change sign along one source, with the others' share of the variables in `base`.
std::vector<double> cuts_along(Evaluator& switches, int count, const Source& source,
                               const SortedLaw& law, const std::vector<double>& base, double time) {
  Matrix block(std::ssize(base), kLanes);
  const auto signs = [&](double value) {
    std::vector<double> values = base;
    load(values, source, value);
    for (Index i = 0; i < block.rows(); ++i) std::fill_n(block[i], padded(1), values[i]);
    const double* rows = switches(block.data(), 1, time);
    std::vector<bool> positive(count);
    for (int k = 0; k < count; ++k) positive[k] = rows[k * kLanes] > 0.0;
    return positive;
  };
  std::vector<double> cuts;
  double low = law.values.front();
  for (Index k = 1; k <= kLanes; ++k) {
    const double end = law.values[(law.count() - 1) * k / kLanes];
    while (signs(low) != signs(end)) {
      const std::vector<bool> below = signs(low);
      double high = end;
      for (int i = 0; i < 60; ++i)
        (signs(0.5 * (low + high)) == below ? low : high) = 0.5 * (low + high);
      cuts.push_back(low = high);
    }
    low = end;
  }
  return cuts;
}

// Whether a kink in a watched expression moves through the parameters as time goes on.
bool has_wandering_kink(Equations& equations, const Inputs& inputs, int state) {
  const std::vector<bool> random = random_variables(equations, inputs);
  const std::vector<int> drift = dense(equations.drift, equations.size());
  for (const int node : switches_in(equations.graph, equations.watched, true)) {
    const std::vector<int> read = equations.graph.variables_in({node});
    const bool changes = equations.graph[node].timed ||
                         std::ranges::any_of(read, [&](int i) { return drift[i] != Graph::kZero; });
    const bool is_random = std::ranges::any_of(read, [&](int i) { return random[i]; });
    if (changes && is_random && !reads(equations.graph, node, state)) return true;
  }
  return false;
}

}  // namespace

Branches branches_of(Equations equations, const Inputs& inputs, int state) {
  Branches branches{std::vector<std::vector<double>>(inputs.sources.size()), false, {}};
  if (equations.boundaries.empty() && equations.watched.empty()) return branches;
  if (has_wandering_kink(equations, inputs, state)) {
    branches.obstacle = "an expectation has a kink in a random state that the noise does not reach";
    return branches;
  }
  const std::vector<bool> ruled = ruled_sources(inputs, {state, -1});
  std::set<int> found = partings(equations, state);
  // The other sources are not cut. The spread that they give the state smooths what reads it.
  for (int k = 0; k < count_of(ruled); ++k) {
    for (const Loading& loading : ruled[k] ? std::vector<Loading>{} : inputs.sources[k].loadings) {
      const bool spreads = loading.variable == state && inputs.sources[k].law->size() == 1;
      if (spreads) std::erase_if(found, [&](int id) { return reads(equations.graph, id, state); });
    }
  }
  Evaluator switches(equations.graph, equations.size(), {found.begin(), found.end()});
  std::vector<std::pair<int, SortedLaw>> laws;
  std::vector<double> centre = inputs.offset;
  for (int k = 0; k < count_of(ruled) && !found.empty(); ++k) {
    const Source& source = inputs.sources[k];
    if (ruled[k]) laws.emplace_back(k, SortedLaw(source));
    for (const auto& [i, coordinate, weight] : source.loadings) {
      centre[i] += weight * source.law->mean(coordinate);
    }
  }
  for (const auto& [k, law] : laws) {
    const Source& source = inputs.sources[k];
    std::vector<double> base = centre;
    load(base, source, -law.mean);
    const std::vector<double>& cuts = branches.cuts[k] =
        cuts_along(switches, count_of(found), source, law, base, inputs.time);
    const auto is_layer = [&](int id) {
      const auto is_read = [&](const Loading& each) {
        return reads(equations.graph, id, each.variable);
      };
      return reads(equations.graph, id, state) && std::ranges::any_of(source.loadings, is_read);
    };
    if (!cuts.empty() && std::ranges::any_of(found, is_layer)) branches.has_layers = true;
    for (const auto& [other, spread] : laws) {
      for (int side = 0; side < 2 && other != k; ++side) {
        std::vector<double> moved = base;
        load(moved, inputs.sources[other], far_value(spread, side) - spread.mean);
        const auto same = [&](double a, double b) {
          return std::abs(a - b) <= 1e-9 * std::sqrt(law.variance);
        };
        if (std::ranges::equal(
                cuts, cuts_along(switches, count_of(found), source, law, moved, inputs.time), same))
          continue;
        branches.obstacle =
            "a boundary or an expectation has a kink that several random parameters place";
      }
    }
  }
  return branches;
}

Division rule_branches(const Branches& branches, int state, bool is_graded, Inputs& inputs,
                       std::vector<int>& nodes) {
  const std::vector<bool> ruled = ruled_sources(inputs, {state, -1});
  nodes.resize(std::max<std::size_t>(std::ranges::count(ruled, true), 1), nodes.back());
  const auto law_of = [](const double* x, const double* w, Index count) {
    Matrix points(1, count);
    std::copy_n(x, count, points.data());
    return std::make_shared<PointLaw>(std::move(points), Buffer(w, w + count));
  };
  Division division;
  for (int k = 0, used = -1; k < count_of(ruled); ++k) {
    used += ruled[k] ? 1 : 0;
    if (branches.cuts[k].empty()) continue;
    Source& source = inputs.sources[k];
    SortedLaw law(source);
    Rule cloud{std::move(law.values), std::move(law.weights)};
    for (const double cut : branches.cuts[k]) division.error += divide_cloud(cloud, cut);
    const Index count = std::ssize(cloud.nodes);
    const double* w = cloud.weights.data();
    std::set<Index> ends{count};
    for (const double cut : branches.cuts[k]) {
      const Index at = std::ranges::lower_bound(cloud.nodes, cut) - cloud.nodes.begin();
      ends.insert(at);
      for (Index points = 3; is_graded && points < count / 16; points *= 5) {
        ends.insert({std::max<Index>(at - points, 0), std::min(at + points, count)});
      }
      if (count < kFewestCloudPoints || at == 0 || at == count) continue;
      division.grain +=
          (w[at - 1] + w[at]) / std::min(std::reduce(w, w + at), std::reduce(w + at, w + count));
    }
    Rule all;
    Index from = 0;
    for (const Index to : ends) {
      if (const double mass = std::reduce(w + from, w + to); mass > 1e-3 * kRarest) {
        const Rule rule =
            tame_rule({law_of(&cloud.nodes[from], w + from, to - from), {}}, nodes[used]);
        all.nodes.insert(all.nodes.end(), rule.nodes.begin(), rule.nodes.end());
        for (const double weight : rule.weights) all.weights.push_back(mass * weight);
      }
      from = to;
    }
    source.law = law_of(all.nodes.data(), all.weights.data(), std::ssize(all.nodes));
    nodes[used] = count_of(all.nodes);
  }
  return division;
}

Equations with_wall_events(Equations equations, int state) {
  std::set<int> events;
  for (const Boundary& boundary : equations.boundaries) {
    const bool moves = equations.graph[boundary.level].timed;
    if (moves && boundary.absorbs) events.merge(switches_on(equations, boundary, state));
    for (const Boundary& other : equations.boundaries) {
      if (moves && other.upper == boundary.upper) {
        events.insert(equations.graph.add(boundary.level, other.level, -1.0));
      }
    }
  }
  for (const int event : events) {
    equations.drift.push_back({state, equations.graph.function(Op::sign, event)});
  }
  return equations;
}

}  // namespace dgpc::detail
