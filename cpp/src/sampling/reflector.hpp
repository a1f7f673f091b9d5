// Keeps a block of paths on the inner side of the reflecting boundaries.
//
// A reflected path is the free one plus the least push that keeps it inside, and only the
// boundary's own state is pushed. Between distances a and b, a Brownian bridge of variance h has
// the minimum
//
//     (a + b - sqrt((a - b)^2 + 2 h E)) / 2,   with E exponentially distributed,
//
// and the push is the negative part of that. It is exact for constant coefficients (D. Lepingle,
// Euler scheme for reflected stochastic differential equations, 1995). The push is given in the
// middle of the step, towards the end that the first half of the drift foretells, so that the
// second half responds to it.
#pragma once

#include <cstdint>

#include "sampling/distances.hpp"

namespace dgpc::detail {

// A step from t to t + h calls the first four in turn.
class Reflector {
 public:
  Reflector(const Equations& equations, const Field& drift);

  void open(Matrix& block, double t, double h);
  void before_kicks(const Matrix& block, double t, double h);
  // `key` gives the exponential variates.
  void after_kicks(Matrix& block, double t, double h, double variance, std::uint64_t key);
  void close(Matrix& block, double t, double h);
  // The work of one step.
  [[nodiscard]] double cost() const;

 private:
  void clamp(Matrix& block) const;

  Distances distances_;
  Matrix starts_;   // the distance at the start, in units of the noise if there is any
  Matrix drifted_;  // what the first half of the drift added to the gap
  Matrix pushed_;   // the gap after a push, and NaN for a path without one
  Matrix widths_;
};

}  // namespace dgpc::detail
