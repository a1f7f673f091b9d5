// How the grid moves within one step.
//
// An end of the box that lies on a moving wall stays on it, and an edge on a seam stays put.
// Between such anchors the edges move in proportion. Each element then has a velocity v that is
// linear in x, and its weights obey the equation of a fixed element with the drift a - v. This is
// the arbitrary Lagrangian-Eulerian form of the method, and it keeps the mass exactly.
#pragma once

#include <array>
#include <vector>

#include "grid/mesher.hpp"

namespace dgpc::detail {

struct Sway {
  // The whole grid follows the drift's path through its centre.
  bool travelling = false;
  // For each edge, its share of the displacement of each wall. It is empty if none moves the grid.
  std::vector<std::array<double, 2>> shares{};
  // A wall that is about to pass a seam waits through a short step, and then jumps across.
  std::array<bool, 2> waits{};
};

// Plans a step of length `h` for a law that does not travel. It may shorten the step, cut elements
// at seams, and widen the box to meet a wall that is about to enter it.
Sway follow_walls(Profile& law, const Instant& now, double& h, Coefficients& model, Mesher& mesher,
                  const Accuracy& accuracy);

}  // namespace dgpc::detail
