// Takes weight from the paths of a block as they meet the absorbing boundaries.
//
// A path that goes from distance a to distance b in a step of variance h has touched the boundary
// on the way with the chance exp(-2 a b / h), and it sheds that share of its weight. A weight is
// continuous in the noise, where the toss of a coin is not, which suits Sobol points and keeps the
// runs at two steps close. crossings.hpp treats states without noise, and noise that dies.
//
// Boundaries that compete within a step are taken to be independent, and either may come first.
//
// Source: E. Gobet, Weak approximation of killed diffusion using Euler schemes, 2000.
#pragma once

#include <cstdint>
#include <functional>

#include "motion/flows.hpp"
#include "sampling/distances.hpp"

namespace dgpc::detail {

class Absorber {
 public:
  Absorber(const Equations& equations, const Field& drift);

  // The weight that each path has left. One with none is given the place of another, so that it
  // stays inside the domain.
  Lanes alive{};
  // It is called whenever weight is shed, and may ask the three functions below.
  std::function<void(const Absorber&)> listener;

  // The weight that each path has just shed at a boundary, or null if none has.
  [[nodiscard]] const double* shed(int boundary) const {
    return is_met_[boundary] != 0 ? shed_[boundary] : nullptr;
  }
  // Whether the paths were already past the level, as at the start or after it has jumped.
  [[nodiscard]] bool is_sudden() const { return is_sudden_; }
  // Where a path stopped, as two points whose mixture has the right mean and covariance: the other
  // states may have had the noise of the step, or not. It returns the share of the second.
  double locate(int boundary, Index lane, double* first, double* second) const;

  [[nodiscard]] int boundaries() const { return count_of(is_met_); }
  [[nodiscard]] bool is_over() const { return is_over_; }
  double take_work() { return std::exchange(work_, 0.0); }

  // Call it once the block and `alive` are filled.
  void begin(Matrix& block, double t);
  // A step from t to t + h calls these in turn. `normals` are those of the kicks, and `key` gives
  // any other variates.
  void open(Matrix& block, double t, double h);
  void before_kicks(const Matrix& block);
  void after_kicks(Matrix& block, double variance, const double* normals, std::uint64_t key);
  void close(Matrix& block);

 private:
  [[nodiscard]] const Distances::Rows& rows(int b) const { return earlier_.boundaries()[b]; }
  void stop_those_past(Matrix& block, double t);
  void rescue(Matrix& block);
  void follow_quiet(const Distances& from, const Distances& to, double half);
  void follow_dying(int b, Matrix& block, const double* normals, std::uint64_t key);
  void find_chances(int b);
  void share_out(Matrix& block);
  void replace_the_stopped(Matrix& block, const Lanes& spared);

  Distances earlier_;
  Distances later_;
  Distances middle_;
  Distances speeds_;
  Evaluator chance_;
  bool has_quiet_ = false;
  bool may_die_ = false;
  // The block at the start of the step, on either side of its kicks, and at its end.
  Matrix start_;
  Matrix unkicked_;
  Matrix kicked_;
  Matrix end_;
  // These have a row for each boundary.
  Matrix times_;    // of a crossing that is certain, as a share of the step
  Matrix chances_;  // of a crossing
  Matrix spared_;   // the chance of meeting none of the other boundaries
  Matrix shed_;
  std::vector<char> is_met_;
  double time_ = 0.0;
  double step_ = 0.0;
  double variance_ = 0.0;
  bool is_sudden_ = false;
  bool is_over_ = false;
  double work_ = 0.0;
};

}  // namespace dgpc::detail
