#include "lattice/frame.hpp"

#include <numeric>

#include "laws/point_law.hpp"
#include "numerics/eigenproblem.hpp"

namespace dgpc::detail {
namespace {

// u' A v.
double form(const double* u, const Matrix& a, const double* v) {
  double sum = 0.0;
  for (Index i = 0; i < a.rows(); ++i) sum += u[i] * std::inner_product(v, v + a.rows(), a[i], 0.0);
  return sum;
}

void project(const Matrix& axes, const Matrix& a, Matrix& result) {
  result.reshape(axes.rows(), axes.rows());
  for (Index d = 0; d < axes.rows(); ++d) {
    for (Index e = 0; e <= d; ++e) result[d][e] = result[e][d] = form(axes[d], a, axes[e]);
  }
}

}  // namespace

void Frame::fit(const Cloud& cloud, const Matrix& blur) {
  measure(cloud, blur);
  whiten();
  align(blur);
  const Index n = cloud.variables();
  from_axes_.reshape(n, rank());
  for (Index i = 0; i < n; ++i) {
    for (Index d = 0; d < rank(); ++d) {
      from_axes_[i][d] = std::inner_product(to_axes_[d], to_axes_[d] + n, covariance_[i], 0.0);
    }
  }
}

void Frame::measure(const Cloud& cloud, const Matrix& blur) {
  const Index count = cloud.count();
  magnitudes_.resize(count);
  for (Index p = 0; p < count; ++p) magnitudes_[p] = std::abs(cloud.weights[p]);
  const double* w = magnitudes_.data();
  const double mass = std::reduce(w, w + count);
  centre_.resize(cloud.variables());
  for (Index i = 0; i < cloud.variables(); ++i) {
    centre_[i] = weighted_mean(cloud.points[i], w, count, mass);
  }
  covariance_ = blur;
  for (const int i : random_) {
    for (const int j : random_) {
      if (j > i) continue;
      const double sum = kernels().cross_moment(w, cloud.points[i], centre_[i], cloud.points[j],
                                                centre_[j], count);
      covariance_[j][i] = covariance_[i][j] += sum / mass;
    }
  }
}

// Gram-Schmidt on the variables, in the inner product that the covariance gives.
void Frame::whiten() {
  const Index n = covariance_.rows();
  to_axes_.zero(std::ssize(random_), n);
  Index rank = 0;
  for (const int i : random_) {
    double* axis = to_axes_[rank];
    std::fill_n(axis, n, 0.0);
    axis[i] = 1.0;
    for (Index d = 0; d < rank; ++d) {
      kernels().combine(axis, axis, -form(axis, covariance_, to_axes_[d]), to_axes_[d], n);
    }
    double rounding = 0.0;
    for (const int j : random_) {
      rounding +=
          std::abs(axis[j]) * (3e-7 * std::sqrt(covariance_[j][j]) + 1e-14 * std::abs(centre_[j]));
    }
    const double sd = std::sqrt(form(axis, covariance_, axis));
    if (!(sd > rounding)) continue;
    scale(axis, 1.0 / sd, n);
    ++rank;
  }
  to_axes_.reshape(rank, n);
}

void Frame::align(const Matrix& blur) {
  project(to_axes_, blur, blur_);
  bool is_aligned = true;
  for (Index d = 0; d < rank(); ++d) {
    for (Index e = 0; e < d; ++e) {
      is_aligned = is_aligned && std::abs(blur_[d][e]) <= 1e-12 * (blur_[d][d] + blur_[e][e]);
    }
  }
  if (is_aligned) return;
  scale(blur_.data(), -1.0, blur_.size());
  const Matrix rotation = principal_axes(blur_);
  scratch_ = to_axes_;
  kernels().gemm(rank(), to_axes_.columns(), rank(), 1.0, rotation.in(), scratch_.in(),
                 to_axes_.out(), false);
  project(to_axes_, blur, blur_);
}

}  // namespace dgpc::detail
