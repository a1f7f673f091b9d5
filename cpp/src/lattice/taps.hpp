// Symmetric filters along one axis of a lattice. Each is given by its taps at distances 0, 1, ...
#pragma once

#include <vector>

namespace dgpc::detail {

using Taps = std::vector<double>;

// No filter here has fewer taps on each side.
constexpr int kReach = 8;

// Takes back the smoothing of the B-spline, and applies Gaussian noise in its place. `variance` is
// in squared spacings. The moments are right to order 2 kReach + 1, and no wave grows.
void sharpening_taps(double variance, Taps& taps);

// The central difference of order 2 kReach, which passes only the shortest waves.
const Taps& roughness_taps();
// The share of the energy that passes it, for a normal density with nodes `spacing` apart.
double normal_roughness(double spacing);

}  // namespace dgpc::detail
