#include "passage/reduction.hpp"

#include <set>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"
#include "graph/interval.hpp"

namespace dgpc::detail::passage {
namespace {

std::vector<int> motion_of(const Equations& equations, int variable) {
  std::vector<int> nodes;
  const auto take = [&](const Field& field) {
    for (const Component& part : field) {
      if (part.variable == variable && part.node != Graph::kZero) nodes.push_back(part.node);
    }
  };
  take(equations.drift);
  std::ranges::for_each(equations.noises, take);
  return nodes;
}

// The drift, the noises and the levels.
std::vector<int> all_roots(const Equations& equations) {
  std::vector<int> roots = equations.roots();
  std::ranges::copy(equations.level_roots(), std::back_inserter(roots));
  return roots;
}

bool reads_time(const Equations& equations) {
  return std::ranges::any_of(all_roots(equations),
                             [&](int id) { return equations.graph[id].timed; });
}

// Each state with a moving level becomes itself less speed * (t - start).
Equations in_moving_frame(Equations equations, double start) {
  Graph& graph = equations.graph;
  std::vector<int> formulas(equations.size(), -1);
  std::vector<int> shifts(equations.size(), Graph::kZero);
  Field speeds;
  for (const Boundary& boundary : equations.boundaries) {
    const int state = boundary.state;
    if (!graph[boundary.level].timed || formulas[state] >= 0) continue;
    const int speed = rates_along(graph, {}, {boundary.level})[0];
    shifts[state] = graph.add(graph.multiply(speed, graph.time()), speed, -start);
    formulas[state] = graph.add(graph.variable(state, equations.names[state]), shifts[state]);
    speeds.push_back({state, speed});
  }
  std::ranges::sort(speeds, {}, &Component::variable);
  substitute(equations, formulas);
  equations.drift = add_fields(equations.graph, equations.drift, speeds, -1.0);
  for (Boundary& boundary : equations.boundaries) {
    boundary.level = equations.graph.add(boundary.level, shifts[boundary.state], -1.0);
  }
  return tidied(equations);
}

}  // namespace

Reduction::Reduction(const Equations& model, double start) : equations(model) {
  std::set<int> kept;
  std::set<int> seen;
  for (const Boundary& boundary : model.boundaries) {
    if (boundary.absorbs) kept.insert(boundary.state);
  }
  for (std::vector<int> open(kept.begin(), kept.end()); !open.empty();) {
    const int state = open.back();
    open.pop_back();
    seen.insert(state);
    std::vector<int> nodes = motion_of(model, state);
    for (const Boundary& boundary : model.boundaries) {
      if (boundary.state == state) nodes.push_back(boundary.level);
    }
    for (const int other : model.graph.variables_in(nodes)) {
      seen.insert(other);
      if (!motion_of(model, other).empty() && kept.insert(other).second) open.push_back(other);
    }
  }
  states.assign(kept.begin(), kept.end());
  read.assign(seen.begin(), seen.end());
  const auto is_dropped = [&](const Component& part) { return !kept.contains(part.variable); };
  std::erase_if(equations.drift, is_dropped);
  for (Field& noise : equations.noises) std::erase_if(noise, is_dropped);
  std::erase_if(equations.boundaries, [&](const Boundary& b) { return !kept.contains(b.state); });
  equations.watched.clear();
  equations = tidied(equations);
  if (!reads_time(equations)) return;
  Equations moving = in_moving_frame(equations, start);
  timed = reads_time(moving);
  if (!timed) equations = std::move(moving);
}

bool Reduction::is_rough() const {
  return std::ranges::any_of(equations.graph.reachable(equations.roots()), [&](int id) {
    return equations.graph[id].random && equations.graph[id].op >= Op::abs;
  });
}

bool Reduction::is_steady(double from, double to) const {
  const Graph& graph = equations.graph;
  std::vector<int> forcings = all_roots(equations);
  for (const int id : graph.reachable(all_roots(equations))) {
    if (!graph[id].random) continue;
    for (const Term& term : graph[id].terms) forcings.push_back(term.node);
  }
  std::erase_if(forcings, [&](int id) { return graph[id].random || !graph[id].timed; });
  Bounds seen(graph, forcings);
  Bounds later(graph, forcings);
  Bounds earlier(graph, forcings);
  seen.evaluate({from, to});
  later.evaluate({to, to + 1e15 * (to - from)});
  earlier.evaluate({2 * from - to, to});
  for (std::size_t k = 0; k < forcings.size(); ++k) {
    // What is left of a forcing that dies away is measured against its earlier size.
    const double slack = 1e-8 * earlier[k].largest();
    if (!(later[k].low >= seen[k].low - slack && later[k].high <= seen[k].high + slack &&
          slack < kEndless))
      return false;
  }
  return true;
}

Walls::Walls(const Equations& equations, const std::vector<double>& values)
    : boundaries_(equations.boundaries) {
  Evaluator evaluator(equations.graph, equations.size(), equations.level_roots());
  Matrix block(equations.size(), kLanes);
  for (int i = 0; i < equations.size(); ++i) std::fill_n(block[i], padded(1), values[i]);
  const double* rows = evaluator(block.data(), 1, 0.0);
  for (int b = 0; b < count_of(boundaries_); ++b) {
    levels_.push_back(rows[b * kLanes]);
    if (std::isnan(levels_[b])) {
      throw SolverError("the level of the boundary '" + boundaries_[b].name + "' is not a number");
    }
  }
}

Wall Walls::nearest(int state, bool upper) const {
  Wall wall{upper ? kEndless : -kEndless};
  for (int b = 0; b < count_of(boundaries_); ++b) {
    const Boundary& boundary = boundaries_[b];
    const bool is_nearer = upper ? levels_[b] < wall.level : levels_[b] > wall.level;
    if (boundary.state == state && boundary.upper == upper && is_nearer) {
      wall = {levels_[b], boundary.absorbs ? b : Wall::kMirror};
    }
  }
  return wall;
}

int Walls::absorbing(const std::vector<double>& values) const {
  for (int b = 0; b < count_of(boundaries_); ++b) {
    const Boundary& boundary = boundaries_[b];
    const double x = values[boundary.state];
    if (boundary.absorbs && (boundary.upper ? x >= levels_[b] : x <= levels_[b])) return b;
  }
  return -1;
}

}  // namespace dgpc::detail::passage
