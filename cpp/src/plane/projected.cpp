#include "plane/projected.hpp"

#include <cmath>
#include <utility>

#include "plane/transport.hpp"

namespace dgpc::detail::plane {
namespace {

Matrix product(const Matrix& a, const Matrix& b, double factor) {
  Matrix c(a.rows(), a.rows());
  kernels().gemm(a.rows(), a.rows(), a.rows(), factor, a.in(), b.in(), c.out(), false);
  return c;
}

// By Taylor's series at a norm below 1/4, and squaring. The identity is left out until the end,
// which keeps the digits of slow rates beside fast ones.
Matrix exponential(Matrix a) {
  const Index n = a.rows();
  const double size = norm(a.data(), a.size());
  const int squarings = size > 0.25 && size < 1e30 ? std::ilogb(size) + 3 : 0;
  scale(a.data(), std::ldexp(1.0, -squarings), a.size());
  Matrix sum = a;
  for (int k = 10; k > 1; --k) {
    sum = product(a, sum, 1.0 / k);
    kernels().combine(sum.data(), sum.data(), 1.0, a.data(), a.size());
  }
  for (int k = 0; k < squarings; ++k) {
    const Matrix square = product(sum, sum, 1.0);
    kernels().combine(sum.data(), square.data(), 2.0, sum.data(), a.size());
  }
  for (Index i = 0; i < n; ++i) sum[i][i] += 1.0;
  return sum;
}

}  // namespace

Matrix path_of(const Matrix& hessenberg, int n, const std::vector<double>& times, double length) {
  Matrix rates(n, n);
  for (int i = 0; i < n; ++i) std::copy_n(hessenberg[i], n, rates[i]);
  invert(rates.out(), n);
  for (int i = 0; i < n; ++i) rates[i][i] -= 1.0;
  Matrix path(std::ssize(times), n);
  Matrix part;
  Buffer start(n);
  start[0] = length;
  double known = 0.0;
  for (int k = 0; k < count_of(times); ++k) {
    const double duration = times[k] - (k == 0 ? 0.0 : times[k - 1]);
    if (!(std::abs(duration - known) < 1e-11 * duration)) {
      part = rates;
      scale(part.data(), -duration, part.size());
      part = exponential(std::move(part));
      known = duration;
    }
    const double* before = k == 0 ? start.data() : path[k - 1];
    for (int i = 0; i < n; ++i) path[k][i] = kernels().dot(part[i], before, n);
  }
  return path;
}

double gap(const Matrix& path, const Matrix& earlier, int part) {
  double sum = 0.0;
  for (Index i = 0; i < path.columns(); ++i) {
    const double change = path[part][i] - (i < earlier.columns() ? earlier[part][i] : 0.0);
    sum += change * change;
  }
  const double length = norm(path[part], path.columns());
  return std::isfinite(length) ? std::sqrt(sum) / length : HUGE_VAL;
}

}  // namespace dgpc::detail::plane
