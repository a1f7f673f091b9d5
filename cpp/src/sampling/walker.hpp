// Moves one block of sampled paths, for given normal increments.
//
// A step is half the drift, the flow of each noise, and the other half of the drift. The noises go
// forwards or backwards by the toss of a coin, which gives weak order two even if they do not
// commute (Ninomiya and Victoir, Weak approximation of stochastic differential equations and
// application to derivative pricing, 2008). The paths are reflected and absorbed at the boundaries.
#pragma once

#include "motion/flows.hpp"
#include "sampling/absorber.hpp"
#include "sampling/reflector.hpp"

namespace dgpc::detail {

class Walker {
 public:
  // The substeps of the drift shrink with `halvings`, so that their error shows in the step's bias.
  Walker(const Equations& equations, const Splitting& splitting, int halvings = 0);

  [[nodiscard]] Matrix& block() { return flows_.block; }
  [[nodiscard]] int noises() const { return noises_; }
  // Each path's weight, which is one until it is set. Only absorption changes it.
  [[nodiscard]] Lanes& alive() { return absorber_ ? absorber_->alive : weights_; }
  // Null without absorbing boundaries.
  [[nodiscard]] Absorber* absorber() { return absorber_ ? &*absorber_ : nullptr; }
  // Whether every path has been absorbed. Steps then do nothing.
  [[nodiscard]] bool is_over() const { return absorber_ && absorber_->is_over(); }
  // Call it once the block is filled.
  void begin(double t);
  // `normals` has a row of kLanes for each noise. The noise is `heat` times as strong as the
  // model's.
  void step(double t, double h, const double* normals, bool backwards, double heat = 1.0);
  // Takes the half step of the drift that step() may have left for the next, so that the block can
  // be read.
  void settle();
  // The first variable in which a path has run away, or -1.
  [[nodiscard]] int runaway() const;
  double take_work();

 private:
  void bounded_step(double t, double h, const double* normals, bool backwards, double heat);
  void drift_to(double t);
  void kicks(double t, double h, const double* normals, bool backwards, double heat);
  void kick(int noise, double t, double variance, const double* normals);
  void land_on_edges();

  Flows flows_;
  std::optional<Absorber> absorber_;
  std::optional<Reflector> reflector_;
  Lanes weights_{};
  std::vector<double> bessel_indices_;  // of each noise that must really bring paths to its edge
  Matrix unkicked_;
  int noises_;
  bool is_timed_ = false;
  double courant_;
  double drifted_ = 0.0;
  double time_ = 0.0;
  double work_ = 0.0;
};

}  // namespace dgpc::detail
