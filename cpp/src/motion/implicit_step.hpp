// One long step of a stiff model with noise, for a block of paths.
//
// Each noise is held at its mean slope u_j = dW_j / h, which leaves the ordinary equation
//
//   dx/dt = f(x) + sum_j u_j V_j(x),   with f the Stratonovich drift.
//
// That takes one L-stable Rosenbrock step of order four, whose stages solve
//
//   (I / gamma - h J) k_i = h F(x + sum_j a_ij k_j) + sum_j c_ij k_j.
//
// A fast state then follows the slow ones, and passes its noise on to them. But it lacks its own
// quick fluctuations, and so whatever these do through a nonlinear term is missing at every long
// step alike. sampling/stiff_steps.hpp measures that part.
//
// Sources: Wong and Zakai, On the convergence of ordinary integrals to stochastic integrals (1965);
// Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.7 (ROS4).
#pragma once

#include <optional>

#include "motion/integrator.hpp"

namespace dgpc::detail {

// The ordinary equation. The slopes of the noises follow the model's variables, and time is last.
struct HeldNoise {
  explicit HeldNoise(const Equations& model);

  Index variables;
  Index noises;
  Equations equations;
  PathEquations paths;
  bool needs_own_steps;  // see has_hidden_features
};

// One instance serves one thread.
class ImplicitStep {
 public:
  explicit ImplicitStep(const Equations& equations);

  // `points` has a row of kLanes for each variable, and `normals` one for each noise. The noise is
  // `heat` times as strong as the model's. Paths that run away come back as not finite.
  void operator()(Matrix& points, double t, double h, const double* normals, double heat = 1.0);
  // Carries the gradient of some function back over the step that led from `before` to `after`. The
  // gradients with respect to the normals take their place.
  void step_back(Matrix& gradient, const double* before, const double* after, double t, double h,
                 double* normals);
  double take_work() { return std::exchange(work_, 0.0); }

 private:
  struct Backward {
    LaneSolver solver;  // for the transposed Jacobian
    Evaluator fields;
  };

  void load(const double* points, double t, const double* normals, double slope);
  const double* evaluate(Evaluator& evaluator);
  // Fills `change_` with a step of h, from the slopes at the start and from slopes(change).
  template <class Slopes>
  void rosenbrock(const LaneSolver& solver, double h, const double* first, const Slopes& slopes);
  // Sets `sum` to `start` plus the weighted stages.
  void weigh(std::span<const double> weights, const double* start, double* sum) const;
  [[nodiscard]] std::array<bool, kLanes> failures();
  void half_back(Backward& backward, Matrix& gradient, double h, double* sums);

  std::shared_ptr<const HeldNoise> model_;
  Index rows_;       // the moving variables, and time
  Evaluator first_;  // the slopes, then the Jacobian
  Evaluator slopes_;
  LaneSolver solver_;
  // These are made when they are first needed.
  std::optional<Integrator> integrator_;
  std::optional<Backward> backward_;
  Matrix block_;
  Matrix origin_;
  Matrix stages_;
  Matrix zeros_;
  Matrix change_;
  Matrix scratch_;
  double work_ = 0.0;
};

}  // namespace dgpc::detail
