#include "lagged/response.hpp"

#include <complex>
#include <utility>

#include "dgpc/errors.hpp"
#include "plane/transport.hpp"

namespace dgpc::detail::lagged {
namespace {

// The first step is below 2^-8 over the norm of A, where six terms of the series reach rounding.
constexpr int kFirstBits = 8;
constexpr int kSeriesTerms = 6;
constexpr int kMostSignSteps = 50;

// rows * (exp(span A) - 1) by Horner's rule, with a span for each row.
Matrix series(const Matrix& a, const Matrix& rows, const std::vector<double>& spans,
              Workers& workers) {
  const Index n = a.rows();
  Matrix change(rows.rows(), n);
  Matrix sum(rows.rows(), n);
  for (int k = kSeriesTerms; k > 0; --k) {
    kernels().combine(sum.data(), rows.data(), 1.0, change.data(), sum.size());
    workers.gemm(rows.rows(), n, n, 1.0 / k, sum.in(), a.in(), change.out(), false);
    for (Index i = 0; i < rows.rows(); ++i) scale(change[i], spans[i], n);
  }
  return change;
}

// The system (i omega - A) X = B, as rows of [matrix, right side] in their two parts.
class Elimination {
 public:
  Elimination(const Matrix& a, const Matrix& b, double omega)
      : n_(a.rows()), width_(n_ + b.columns()), real_(n_, width_), imag_(n_, width_) {
    for (Index i = 0; i < n_; ++i) {
      for (Index j = 0; j < n_; ++j) real_[i][j] = -a[i][j];
      std::copy_n(b[i], b.columns(), real_[i] + n_);
      imag_[i][i] = omega;
    }
    for (Index k = 0; k < n_; ++k) eliminate(k);
    for (Index k = n_ - 1; k > 0; --k) {
      for (Index i = 0; i < k; ++i) subtract(i, k, n_);
    }
  }

  [[nodiscard]] double power(Index i) const {
    const auto square = [&](const double* row) { return kernels().dot(row, row, width_ - n_); };
    return square(real_[i] + n_) + square(imag_[i] + n_);
  }

  [[nodiscard]] double quadratic(const Matrix& form) const {
    double sum = 0.0;
    Buffer x(n_);
    for (const Matrix* part : {&real_, &imag_}) {
      for (Index i = 0; i < n_; ++i) x[i] = (*part)[i][n_];
      for (Index i = 0; i < n_; ++i) sum += x[i] * kernels().dot(form[i], x.data(), n_);
    }
    return sum;
  }

 private:
  void eliminate(Index k) {
    const auto size = [&](Index i) { return std::abs(real_[i][k]) + std::abs(imag_[i][k]); };
    Index best = k;
    for (Index i = k + 1; i < n_; ++i) best = size(i) > size(best) ? i : best;
    for (Matrix* part : {&real_, &imag_}) {
      if (best != k) std::swap_ranges((*part)[k], (*part)[k] + width_, (*part)[best]);
    }
    double* x = real_[k];
    double* y = imag_[k];
    const std::complex<double> inverse = 1.0 / std::complex(x[k], y[k]);
    for (Index j = k + 1; j < width_; ++j) {
      const double old = std::exchange(x[j], x[j] * inverse.real() - y[j] * inverse.imag());
      y[j] = y[j] * inverse.real() + old * inverse.imag();
    }
    for (Index i = k + 1; i < n_; ++i) subtract(i, k, k + 1);
  }

  // Takes row k from row i as often as clears column k, in the columns from `from` on.
  void subtract(Index i, Index k, Index from) {
    const double p = real_[i][k];
    const double q = imag_[i][k];
    if (p == 0.0 && q == 0.0) return;
    double* x = real_[i];
    double* y = imag_[i];
    const double* u = real_[k];
    const double* v = imag_[k];
    for (Index j = from; j < width_; ++j) x[j] -= p * u[j] - q * v[j];
    for (Index j = from; j < width_; ++j) y[j] -= p * v[j] + q * u[j];
  }

  Index n_;
  Index width_;
  Matrix real_;
  Matrix imag_;
};

}  // namespace

Matrix relaxed(const Matrix& a, const Matrix& rows, const std::vector<double>& lags,
               Workers& workers) {
  const Index n = a.rows();
  const Index each = rows.size();
  double largest = 1e-290;
  for (Index i = 0; i < n; ++i) largest = std::max(largest, norm(a[i], n));
  if (!std::isfinite(largest) || !all_finite(a.data(), a.size())) {
    throw SolverError("the rates of the model are not finite");
  }
  double step = std::ldexp(1.0, -kFirstBits - std::ilogb(largest * std::sqrt(n + 1.0)) - 1);

  Matrix result(rows.rows() * std::ssize(lags), n);
  std::vector<double> rests;
  for (Index k = 0; k < std::ssize(lags); ++k) {
    std::copy_n(rows.data(), each, result.data() + k * each);
    rests.insert(rests.end(), rows.rows(), std::fmod(lags[k], step));
  }
  const Matrix first = series(a, result, rests, workers);
  kernels().combine(result.data(), result.data(), 1.0, first.data(), result.size());

  Matrix identity(n, n);
  for (Index i = 0; i < n; ++i) identity[i][i] = 1.0;
  Matrix change = series(a, identity, std::vector(n, step), workers);
  Matrix old = rows;
  const double longest = lags.empty() ? 0.0 : std::ranges::max(lags);
  while (step <= longest) {
    for (Index k = 0; k < std::ssize(lags); ++k) {
      if (std::fmod(lags[k], 2 * step) < step) continue;
      std::copy_n(result.data() + k * each, each, old.data());
      workers.gemm(rows.rows(), n, n, 1.0, old.in(), change.in(), result.out(k * rows.rows()),
                   true);
    }
    const Matrix half = change;
    scale(change.data(), 2.0, change.size());
    workers.gemm(n, n, n, 1.0, half.in(), half.in(), change.out(), true);
    step *= 2;
  }
  return result;
}

Matrix stabilised(const Matrix& a, Workers& workers) {
  const Index n = a.rows();
  Matrix sign = a;
  double change = 1.0;
  for (int k = 0; k < kMostSignSteps && change > 1e-8; ++k) {
    workers.charge(Workers::kStreamCost * static_cast<double>(n * n * n));
    Matrix inverse = sign;
    plane::invert(inverse.out(), n);
    const double size = norm(sign.data(), sign.size());
    // Scaling shortens the first steps, and would only delay the last.
    const double factor = change > 1e-2 ? std::sqrt(norm(inverse.data(), a.size()) / size) : 1.0;
    scale(inverse.data(), 0.5 / factor, a.size());
    kernels().combine(inverse.data(), inverse.data(), 0.5 * factor, sign.data(), a.size());
    kernels().combine(sign.data(), sign.data(), -1.0, inverse.data(), a.size());
    change = norm(sign.data(), a.size()) / norm(inverse.data(), a.size());
    sign = std::move(inverse);
  }
  double growing = 0.0;
  for (Index i = 0; i < n; ++i) growing += (sign[i][i] + 1) / 2;
  if (!(growing > 0.5)) return a;
  Matrix result(n, n);
  workers.gemm(n, n, n, -1.0, a.in(), sign.in(), result.out(), false);
  return result;
}

Matrix powers(const Matrix& a, const Matrix& b, const Matrix& form,
              const std::vector<double>& omega, Workers& workers) {
  Matrix result(std::ssize(omega), form.size() > 0 ? 1 : a.rows());
  const auto cost = static_cast<double>(a.size() * (4 + b.columns()));
  constexpr Index batch = 16;  // frequencies between two looks at the clock
  for (Index from = 0; from < result.rows(); from += batch) {
    const Index count = std::min(batch, result.rows() - from);
    workers.run(count, cost * static_cast<double>(count), [&](Index task, int /*thread*/) {
      const Elimination solved(a, b, omega[from + task]);
      for (Index i = 0; i < result.columns(); ++i) {
        result[from + task][i] = form.size() > 0 ? solved.quadratic(form) : solved.power(i);
      }
    });
  }
  return result;
}

}  // namespace dgpc::detail::lagged
