// A continuous input law arrives as a cloud of some thousands of points. Counting the points on one
// side of a level would miss its mass by the weight w of one point, so the point that straddles the
// level is divided, which leaves errors of the order of w^3.
#pragma once

#include "numerics/gauss.hpp"

namespace dgpc::detail {

// A cloud has more points than this even without its far tails.
constexpr int kFewestCloudPoints = 600;

Rule sorted_masses(const Rule& masses);

// Divides the point of sorted `masses` that straddles `level`, unless they are the atoms of a
// discrete law. It returns a bound on the error that this leaves, relative to the lesser side.
double divide_cloud(Rule& masses, double level);

}  // namespace dgpc::detail
