#include "plane/frame.hpp"

#include <cmath>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"

namespace dgpc::detail::plane {
namespace {

std::vector<int> levels_and_rates(Equations& equations) {
  std::vector<int> roots = equations.level_roots();
  const std::vector<int> rates = rates_along(equations.graph, {}, roots);
  roots.insert(roots.end(), rates.begin(), rates.end());
  return roots;
}

[[noreturn]] void refuse_closed_gap() {
  throw SolverError("two boundaries meet, which leaves no room for a grid in two states");
}

}  // namespace

Frame::Frame(Equations& equations, Block& block)
    : block_(block),
      boundaries_(equations.boundaries),
      absorbing_(equations.absorbing()),
      levels_(equations, levels_and_rates(equations)) {
  const std::vector<int> read = equations.graph.variables_in(equations.roots());
  for (int a = 0; a < 2; ++a) {
    const int state = block.states()[a];
    // Long steps cannot tell where along a gliding axis the mass was absorbed.
    may_glide_[a] = absorbing_ == 0 && std::ranges::count(read, state) == 0 &&
                    std::ranges::count(boundaries_, state, &Boundary::state) == 0;
  }
  for (const Boundary& boundary : boundaries_) {
    if (equations.graph[boundary.level].timed) {
      moves_[boundary.state == block.states()[0] ? 0 : 1] = true;
    }
  }
}

void Frame::fix(double start) {
  fences_ = {};
  speeds_ = {};
  start_ = start;
  if (boundaries_.empty()) return;
  const Matrix levels = block_.run(levels_, {Pair{}}, start);
  for (int k = 0; k < count_of(boundaries_); ++k) {
    const Boundary& boundary = boundaries_[k];
    const int side = boundary.upper ? 1 : 0;
    std::optional<Fence>& fence = fences_[boundary.state == block_.states()[0] ? 0 : 1][side];
    const double level = levels[k][0];
    if (!std::isfinite(level)) {
      throw SolverError("the level of the boundary " + boundary.name + " is not a finite number");
    }
    if (!fence || outwards(side) * (level - fence->level) < 0) fence = {level, k, boundary.absorbs};
  }
}

std::array<Placement, 2> Frame::at(double t) {
  std::array<Placement, 2> result{};
  for (int a = 0; a < 2; ++a) result[a] = {speeds_[a] * (t - start_), 1.0, speeds_[a], 0.0};
  if (!moves()) return result;
  const Matrix rows = block_.run(levels_, {Pair{}}, t);
  const auto level = [&](const Fence& fence) { return rows[fence.number][0]; };
  const auto rate = [&](const Fence& fence) {
    return rows[count_of(boundaries_) + fence.number][0];
  };
  for (int a = 0; a < 2; ++a) {
    const auto& [low, high] = fences_[a];
    Placement& p = result[a];
    if (!moves_[a]) continue;
    if (low && high) {
      p.scale = (level(*high) - level(*low)) / (high->level - low->level);
      p.scale_rate = (rate(*high) - rate(*low)) / (high->level - low->level);
      if (!(p.scale > 0)) refuse_closed_gap();
    }
    if (const std::optional<Fence>& fence = low ? low : high) {
      p.shift = level(*fence) - p.scale * fence->level;
      p.shift_rate = rate(*fence) - p.scale_rate * fence->level;
    }
  }
  return result;
}

std::vector<double> Frame::states(int axis, std::vector<double> places, double t) {
  if (!moves_[axis] && speeds_[axis] == 0.0) return places;
  const Placement placement = at(t)[axis];
  const Matrix levels = block_.run(levels_, {Pair{}}, t);
  for (double& place : places) {
    const double y = place;
    place = placement.state(y);
    for (const std::optional<Fence>& fence : fences_[axis]) {
      if (fence && y == fence->level) place = levels[fence->number][0];
    }
  }
  return places;
}

}  // namespace dgpc::detail::plane
