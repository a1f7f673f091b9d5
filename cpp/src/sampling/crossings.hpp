// Whether and when one path meets a boundary within a step, for each way that noise can reach it.
#pragma once

#include <cstdint>

namespace dgpc::detail {

// Stands for the time of a crossing that does not happen within the step.
constexpr double kNoCrossing = 2.0;

// The mean time at which a Brownian bridge first meets zero, given that it does, as a share of the
// step. It goes from a to b, in units of its standard deviation over the step. The time is a R(a +
// |b|), where R is Mills's ratio.
double bridge_time(double a, double b);

// The first zero in [0, 1] of the cubic with these values and slopes at its ends, or kNoCrossing.
// It follows a state that has no noise of its own.
double cubic_time(double first, double first_slope, double last, double last_slope);

// Near a level where the noise dies as a power of the gap, the distance r in units of the noise is
// a Bessel process. With G of the gamma law whose shape is its index, it is absorbed at the time
// r^2 / 2G. If that is after the step h, it ends at the root of (sqrt(r^2 - 2 h G) + sqrt(h) Z)^2 +
// h Y^2, where Z and Y are normal.
//
// Source: R. Makarov and D. Glew, Exact simulation of Bessel diffusions, 2010.
struct BesselStep {
  // `distance` is r / sqrt(h), and `normal` is Z. `key` gives the other variates.
  BesselStep(double distance, double index, double normal, std::uint64_t key);

  double time = kNoCrossing;  // of absorption, as a share of the step
  double ratio = 0.0;         // of the distance at the end to that at the start
};

}  // namespace dgpc::detail
