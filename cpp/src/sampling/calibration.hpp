// Gives a few points the mean and the covariance of many, by changing their weights.
//
// Each weight is multiplied by a quadratic function of its point, whose coefficients solve a linear
// system. That is the least change, in the sense of least squares, that meets the moments (J.-C.
// Deville and C.-E. Sarndal, Calibration estimators in survey sampling, 1992). The points stay
// where they are, so they respect every edge and conservation law that the paths do.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail {

// Running sums for the mean and the covariance of weighted points, taken about the first of them.
class Moments {
 public:
  void add(const double* point, Index size, double weight);
  // `count` columns of a block, from `first` on.
  void add(const Matrix& block, const double* weights, Index first, Index count);
  void add(const Moments& other);

  [[nodiscard]] double mass() const { return mass_; }
  [[nodiscard]] double mean(Index i) const { return centre_[i] + first_[i] / mass_; }
  // For j <= i.
  [[nodiscard]] double covariance(Index i, Index j) const {
    return (second_[i * (i + 1) / 2 + j] - first_[i] / mass_ * first_[j]) / mass_;
  }

 private:
  void centre_on(const double* point, Index size, Index stride);

  double mass_ = 0.0;
  std::vector<double> centre_;
  std::vector<double> first_;
  std::vector<double> second_;  // the lower triangle, by rows
  std::vector<double> gaps_;
};

// How many numbers a calibration in this many variables meets.
constexpr Index calibrated_moments(Index variables) {
  return (variables + 1) * (variables + 2) / 2;
}

// Changes the weights of `count` columns of `points`, from `first` on, and keeps their sum. If no
// positive weights are found, as for too few points, they stay as they are. It returns its work.
double calibrate(const Matrix& points, double* weights, Index first, Index count,
                 const Moments& target);

}  // namespace dgpc::detail
