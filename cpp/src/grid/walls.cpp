#include "grid/walls.hpp"

#include <cmath>

#include "dgpc/errors.hpp"
#include "graph/breaks.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {

double within(double t, Interval step) {
  const double margin = std::min(4 * time_resolution(step.largest()), step.width() / 2);
  return std::min(std::max(t, step.low + margin), step.high - margin);
}

Walls::Walls(const Equations& equations)
    : boundaries_(equations.boundaries),
      levels_(equations.graph, equations.size(), equations.level_roots()),
      block_(equations.size(), kLanes) {
  for (const Boundary& each : boundaries_) timed_.push_back(equations.graph[each.level].timed);
}

double Walls::level(int number, const std::vector<double>& values, double time) {
  for (Index i = 0; i < block_.rows(); ++i) std::fill_n(block_[i], padded(1), values[i]);
  const double found = levels_(block_.data(), 1, time)[number * kLanes];
  if (std::isnan(found)) {
    throw SolverError("at t = " + text(time) + " the level of the boundary '" +
                      boundaries_[number].name + "' is not a number; check its formula");
  }
  return found;
}

WallPair Walls::at(const std::vector<double>& values, double time) {
  WallPair walls = kNoWalls;
  for (int k = 0; k < count_of(boundaries_); ++k) {
    const int side = boundaries_[k].upper ? 1 : 0;
    const double there = level(k, values, time);
    if (outward(side) * there < outward(side) * walls[side].level) {
      walls[side] = {k, there, boundaries_[k].absorbs};
    }
  }
  return walls;
}

WallPair Walls::during(const std::vector<double>& values, Interval times) {
  WallPair walls = at(values, times.middle());
  for (Wall& wall : walls) {
    if (wall.number < 0 || !timed_[wall.number]) continue;
    wall.level = level(wall.number, values, within(times.low, times));
    wall.moves = sweep(wall, values, times).width() > 0.0;
  }
  return walls;
}

void Walls::carry(WallPair& walls, const std::vector<double>& values, Interval step) {
  for (Wall& wall : walls) {
    if (wall.moves) wall.level = level(wall.number, values, within(step.high, step));
  }
}

Interval Walls::sweep(const Wall& wall, const std::vector<double>& values, Interval step) {
  Interval reach{0.0, 0.0};
  // The steps resolve the forcing, so a few samples show its range.
  for (int k = 1; k <= 8 && wall.number >= 0 && timed_[wall.number]; ++k) {
    const double time = within(step.low + k * step.width() / 8, step);
    reach.include(level(wall.number, values, time) - wall.level);
  }
  return reach;
}

}  // namespace dgpc::detail
