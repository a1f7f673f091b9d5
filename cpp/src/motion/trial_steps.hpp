// Trial steps of dx/dt = f(x, t) with error estimates, for a block in which each point has its own
// time and its own step. Time is one more variable, the last, whose slope is one.
//
// The explicit step is Dormand and Prince's pair of orders 5 and 4. The implicit one is the
// L-stable Rosenbrock pair RODAS of orders 4 and 3, whose stages solve
//
//   (I / gamma - h J) k_i = h f(x + sum_j a_ij k_j) + sum_j c_ij k_j.
//
// Sources: Dormand and Prince, J. Comput. Appl. Math. 6 (1980); Hairer and Wanner, Solving Ordinary
// Differential Equations II, section IV.7.
#pragma once

#include <array>
#include <span>
#include <utility>

#include "graph/program.hpp"
#include "motion/features.hpp"
#include "motion/lane_solver.hpp"

namespace dgpc::detail {

using Lanes = std::array<double, kLanes>;

// A drift with time as a variable, and the expressions that its steps need.
struct PathEquations {
  PathEquations(const Equations& equations, const Field& drift);

  Graph graph;
  int size;     // the variables, time included
  Field field;  // the moving variables, and time last
  std::vector<Feature> features;
  std::vector<int> outlook;  // the slopes, the rate, and each feature's argument and its speed
  std::vector<int> jacobian;
  std::vector<std::pair<int, int>> pattern;  // of the Jacobian, in components of the field
};

class TrialSteps {
 public:
  explicit TrialSteps(const PathEquations& equations);

  // Takes the points of `block` at time t. The drift will be evaluated only at times `inside` the
  // interval, so that a jump at either end is seen from the right side.
  void start(const Matrix& block, Index lanes, double t, Range inside);
  // Each fills proposal() and errors().
  void try_explicit(const Lanes& h);
  void try_implicit(const Lanes& h);
  // Moves one lane to its proposal.
  void accept(Index lane);

  // These have a row for each component of the field.
  [[nodiscard]] const Matrix& points() const { return points_; }
  [[nodiscard]] const double* proposal(Index c) const { return block_[field_[c].variable]; }
  [[nodiscard]] const Matrix& errors() const { return errors_; }
  // Of an implicit step: its first stage, and what the drift's curvature added to the second.
  [[nodiscard]] const double* first_stage(Index c) const { return stages_[c]; }
  [[nodiscard]] const Matrix& defects() const { return defects_; }
  // The values of PathEquations::outlook at points().
  [[nodiscard]] const Matrix& outlook() const { return outlook_; }
  // The values of PathEquations::jacobian at points(), until the next step.
  const double* jacobian();

  // The cost of an implicit step over that of an explicit one.
  [[nodiscard]] double implicit_cost() const;
  double take_work() { return std::exchange(work_, 0.0); }

 private:
  const double* evaluate(Evaluator& evaluator);
  // Sets the block to points + h * sum of weights * stages. A null h stands for ones.
  void move(std::span<const double> weights, const double* h);
  void find_defects(const Lanes& h);
  void weigh(std::span<const double> weights, Index c, double* sum) const;
  [[nodiscard]] double* stage(std::size_t i) { return stages_[static_cast<Index>(i) * rows_]; }

  Field field_;
  Index rows_;
  Index lanes_ = 0;
  Range inside_{};  // the times at which the drift may be evaluated
  Evaluator slopes_;
  Evaluator look_;
  Evaluator jacobian_;
  LaneSolver solver_;
  Matrix block_;
  Matrix points_;
  Matrix stages_;
  Matrix errors_;
  Matrix defects_;
  Matrix outlook_;
  const double* next_outlook_ = nullptr;
  double work_ = 0.0;
};

}  // namespace dgpc::detail
