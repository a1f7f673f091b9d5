#include "passage/reduction.hpp"

#include <set>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"
#include "graph/domain.hpp"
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

// A state x whose level moves becomes y, with x = y + speed * (t - start). If the level grows at a
// steady rate instead, x = y * level / (the level at the start).
Equations in_moving_frame(Equations equations, double start) {
  std::set<int> done;
  for (std::size_t b = 0; b < equations.boundaries.size(); ++b) {
    Graph& graph = equations.graph;
    const int state = equations.boundaries[b].state;
    const int level = equations.boundaries[b].level;
    if (!graph[level].timed || !done.insert(state).second) continue;
    const int y = graph.variable(state, equations.names[state]);
    int speed = rates_along(graph, {}, {level})[0];
    int shift = Graph::kZero;
    int factor = Graph::kOne;
    const double first = graph[level].random ? 0.0 : Bounds(graph, {level}).at(start);
    if (graph[speed].timed && first != 0) {
      factor = graph.scaled(level, 1 / first);
      speed = graph.product({{speed, 1.0}, {level, -1.0}, {y, 1.0}});
    } else {
      shift = graph.add(graph.multiply(speed, graph.time()), speed, -start);
    }
    std::vector<int> formulas(equations.size(), -1);
    formulas[state] = graph.add(graph.multiply(y, factor), shift);
    substitute(equations, formulas);
    const auto unscaled = [&](int node) { return graph.product({{node, 1.0}, {factor, -1.0}}); };
    const auto unscale = [&](Field& field) {
      for (Component& part : field)
        part.node = part.variable == state ? unscaled(part.node) : part.node;
    };
    unscale(equations.drift);
    std::ranges::for_each(equations.noises, unscale);
    equations.drift = add_fields(graph, equations.drift, {{state, speed}}, -1.0);
    for (Boundary& boundary : equations.boundaries) {
      if (boundary.state == state)
        boundary.level = unscaled(graph.add(boundary.level, shift, -1.0));
    }
  }
  return tidied(equations);
}

}  // namespace

Reduction::Reduction(const Equations& model, double start) : equations(model), start(start) {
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

std::vector<int> guards_of_drift(Equations equations) {
  const DomainWatch watch(equations);  // which has a gated argument under another node
  std::vector<int> arguments;
  for (const auto& [kind, argument] : guards_in(equations.graph, nodes_of(equations.drift))) {
    if (kind != Guard::Kind::division && std::ranges::count(watch.arguments(), argument) > 0) {
      arguments.push_back(argument);
    }
  }
  return arguments;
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
