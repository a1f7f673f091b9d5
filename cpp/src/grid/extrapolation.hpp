// One step in time of a law on a grid, by extrapolation of the implicit Euler method.
//
// A step of length H is taken as n = 1, 2, 3, ... Euler steps, and the results are extrapolated to
// H / n = 0 until two orders agree. Every order damps infinitely fast modes completely, so a point
// mass is a fine start and a settled law allows steps of any length. Coefficients that change with
// time, a grid that moves, and the companion variables are all carried by the same Euler steps.
//
// Source: Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.9.
#pragma once

#include <vector>

#include "grid/accuracy.hpp"
#include "grid/generator.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

struct Attempt {
  bool accepted;
  double growth;  // the length to try next, relative to this one
};

class Extrapolation {
 public:
  Extrapolation(Coefficients& coefficients, const Accuracy& accuracy, Workers& workers)
      : coefficients_(coefficients), accuracy_(accuracy), workers_(workers) {}

  // Moves `law` and `now` to the time `end` if the step is accepted. If `travelling`, the grid
  // moves with the drift's path through the centre. A law without elements is a single point.
  //
  // A point mass looks alike at all small scales, so no step is short enough to get its detail
  // right. A `rough` law therefore takes the highest order, and is judged by its overall moments
  // alone.
  Attempt step(Profile& law, Instant& now, double end, bool travelling, bool rough = false);
  // The error that the last step was allowed on account of rounding, at any resolution.
  [[nodiscard]] double rounding() const { return rounding_; }

 private:
  using Vector = std::vector<double>;
  void assemble(const Profile& law, const Instant& when, double shift, double velocity);
  void euler(const Profile& law, const Instant& now, double end, int steps, bool travelling,
             Vector& y);
  [[nodiscard]] double distance(const Profile& law, const Instant& now, const Vector& y,
                                const Vector& other, bool rough) const;

  Coefficients& coefficients_;
  const Accuracy& accuracy_;
  Workers& workers_;
  Generator generator_;
  double rounding_ = 0.0;
  Vector nodes_;
  Vector moved_;
  Vector rates_;
  std::vector<Local> local_;
  // Each vector has the weights, the ends' masses, and the changes in the variables.
  std::vector<Vector> table_;
};

}  // namespace dgpc::detail
