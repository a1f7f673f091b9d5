// One step in time of a law on a grid, by extrapolation of the implicit Euler method.
//
// A step of length H is taken as n = 1, 2, 3, ... Euler steps, and the results are extrapolated to
// H / n = 0 until two orders agree. Every order damps infinitely fast modes completely, so a point
// mass is a fine start and a settled law allows steps of any length. Coefficients that change with
// time, a grid that moves, and the companion variables are all carried by the same Euler steps.
// So are the flux into an absorbing wall and its moments in time, which say where the paths
// stopped.
//
// Source: Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.9.
#pragma once

#include <vector>

#include "grid/accuracy.hpp"
#include "grid/generator.hpp"
#include "grid/sway.hpp"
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

  // Moves `law` and `now` to the time `end` if the step is accepted. A law without elements is a
  // single point.
  //
  // A point mass looks alike at all small scales, so no step is short enough to get its detail
  // right. A `rough` law therefore takes the highest order, and is judged by its overall moments
  // alone.
  Attempt step(Profile& law, Instant& now, double end, const Sway& sway, bool rough = false);
  // Sets the fluxes of a law that no step has led to.
  void read_fluxes(Profile& law, const Instant& now);
  // The error that the last step was allowed on account of rounding, at any resolution.
  [[nodiscard]] double rounding() const { return rounding_; }

 private:
  using Vector = std::vector<double>;
  void assemble(const Profile& law, const Instant& when, double shift, double velocity);
  // Puts the edges of `grid` where `walls` take those of `law`.
  static void place(Profile& grid, const Profile& law, const Sway& sway, const WallPair& walls);
  void assemble_swayed(const Profile& law, const Instant& when, const Sway& sway, Interval so_far,
                       double h);
  void euler(const Profile& law, const Instant& now, double end, int steps, const Sway& sway,
             Vector& y);
  void collect(Profile& law, const Vector& y, Interval step, int order) const;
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
  Profile swayed_{nullptr, {}, {}};
  // Each vector has the weights, the ends' masses, the changes in the variables, and then for each
  // side the flux and the Legendre moments in time of the outflow.
  std::vector<Vector> table_;
};

}  // namespace dgpc::detail
