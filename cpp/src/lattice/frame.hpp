// The axes of a lattice: directions in which a cloud, once blurred by Gaussian noise, has unit
// variance and no correlation, and in which that noise has no correlation either.
#pragma once

#include <vector>

#include "motion/cloud.hpp"

namespace dgpc::detail {

class Frame {
 public:
  // `random` lists the variables that may vary. Its order fixes the axes where nothing else does.
  explicit Frame(std::vector<int> random) : random_(std::move(random)) {}

  // `blur` is the covariance of the noise, over all variables. Weights count by their magnitude.
  void fit(const Cloud& cloud, const Matrix& blur);

  // Constants and conserved sums get no axis.
  [[nodiscard]] Index rank() const { return to_axes_.rows(); }
  // With a value for each variable.
  [[nodiscard]] const std::vector<double>& centre() const { return centre_; }
  // Variable i is centre[i] + sum_d from_axes[i][d] z_d, and z_d is sum_i to_axes[d][i] (x_i -
  // centre[i]).
  [[nodiscard]] const Matrix& from_axes() const { return from_axes_; }
  [[nodiscard]] const Matrix& to_axes() const { return to_axes_; }
  // The variance of the noise along an axis, which is at most one.
  [[nodiscard]] double blur(Index axis) const { return blur_[axis][axis]; }

 private:
  void measure(const Cloud& cloud, const Matrix& blur);
  void whiten();
  void align(const Matrix& blur);

  std::vector<int> random_;
  std::vector<double> centre_;
  Buffer magnitudes_;
  Matrix covariance_;
  Matrix from_axes_;
  Matrix to_axes_;
  Matrix blur_;
  Matrix scratch_;
};

}  // namespace dgpc::detail
