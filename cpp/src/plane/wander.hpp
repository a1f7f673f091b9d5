// A few rough paths, which show where a law goes.
//
// The paths take linearly implicit steps, nearly by the trapezoidal rule, so their number of steps
// follows the slower of the two time scales. They give up on a long horizon, by when most laws have
// settled. A path that is absorbed goes on from the place of another, so they show the survivors.
#pragma once

#include "plane/box.hpp"

namespace dgpc::detail::plane {

// They cost a few milliseconds at most, and find the tails to about three standard deviations.
constexpr int kPaths = 64;

// The values that each state took within one interval.
using Cloud = std::array<std::vector<double>, 2>;

// The starts of the paths, evenly spaced in the cumulative weight.
std::vector<Pair> draws(const Masses& law);

// The paths go from `places`, and leave their ends there. Those are empty if they gave up.
std::vector<Cloud> wander(Fields& fields, std::vector<Pair>& places,
                          const std::vector<double>& times);

}  // namespace dgpc::detail::plane
