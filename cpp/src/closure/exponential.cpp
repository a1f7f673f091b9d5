#include "closure/exponential.hpp"

#include <utility>

#include "numerics/workers.hpp"

namespace dgpc::detail {
namespace {

// The first step has rate * time below 1/8, where the terms after these are below rounding, also
// for the Lyapunov equation, whose rates are twice as large.
constexpr int kTaylorTerms = 12;
constexpr double kFirstStep = 0.125;
// A sparse series takes longer steps, at the price of about one digit to cancellation.
constexpr double kSeriesStep = 2.0;
constexpr int kMostSeriesTerms = 60;

double product_cost(double n) { return 40.0 + n * n * (0.5 * Workers::kTileCost * n + 2.0); }

// An entry that links the ends of a chain of n states starts with the n-th power of time. The
// series has that power only if there are several steps for each link.
int doublings(double size, double span, double rate) {
  return static_cast<int>(std::ceil(std::log2(std::max(span * rate / kFirstStep, 2.0 * size))));
}

void multiply_square(double factor, const Matrix& a, const Matrix& b, Matrix& out, Meter& meter) {
  const Index n = a.rows();
  out.reshape(n, n);
  meter.charge(product_cost(static_cast<double>(n)));
  kernels().gemm(n, n, n, factor, a.in(), b.in(), out.out(), false);
}

void add_to(Matrix& total, const Matrix& more) {
  for (Index i = 0; i < total.size(); ++i) total.data()[i] += more.data()[i];
}

}  // namespace

double Flow::cost(double size, double span, double rate) {
  return (kTaylorTerms + doublings(size, span, rate)) * product_cost(size);
}

Flow::Flow(const Matrix& a, const Matrix& q, double span, double rate, Meter& meter)
    : off_diagonal_(a), diagonal_(a.rows()), diagonal_minus_one_(a.rows()), added_(q) {
  const Index n = a.rows();
  const int count = doublings(static_cast<double>(n), span, rate);
  const double h = std::ldexp(span, -count);
  // Both series are summed by Horner's rule, from the highest term down.
  Matrix product;
  scale(off_diagonal_.data(), h / kTaylorTerms, a.size());
  for (int k = kTaylorTerms - 1; k > 0; --k) {
    for (Index i = 0; i < n; ++i) off_diagonal_[i][i] += 1.0;
    multiply_square(h / k, a, off_diagonal_, product, meter);
    std::swap(off_diagonal_, product);
  }
  for (int k = kTaylorTerms; k > 1 && q.size() > 0; --k) {
    multiply_square(h / k, a, added_, product, meter);
    symmetrise(product.out(), n, 2.0);
    add_to(product, q);
    std::swap(added_, product);
  }
  scale(added_.data(), h, added_.size());
  for (Index i = 0; i < n; ++i) {
    diagonal_minus_one_[i] = std::exchange(off_diagonal_[i][i], 0.0);
    diagonal_[i] = 1.0 + diagonal_minus_one_[i];
  }
  for (int k = 0; k < count; ++k) double_time(meter);
}

Matrix Flow::whole() const {
  Matrix e = off_diagonal_;
  for (Index i = 0; i < e.rows(); ++i) e[i][i] = diagonal_[i];
  return e;
}

void Flow::double_time(Meter& meter) {
  if (added_.size() > 0) move_covariance(added_, meter);
  const Index n = off_diagonal_.rows();
  thread_local Matrix square;
  multiply_square(1.0, off_diagonal_, off_diagonal_, square, meter);
  for (Index i = 0; i < n; ++i) {
    double* row = off_diagonal_[i];
    for (Index j = 0; j < n; ++j) row[j] = square[i][j] + row[j] * (diagonal_[i] + diagonal_[j]);
    row[i] = 0.0;
  }
  for (Index i = 0; i < n; ++i) {
    const double less = diagonal_minus_one_[i] * (diagonal_[i] + 1.0) + square[i][i];
    const double plain = diagonal_[i] * diagonal_[i] + square[i][i];
    const bool is_near_one = std::abs(less) < 0.5;
    diagonal_[i] = is_near_one ? 1.0 + less : plain;
    diagonal_minus_one_[i] = is_near_one ? less : plain - 1.0;
  }
}

// An entry has settled when a doubling leaves it alone, or when it has all but vanished. The
// search ends after 2^46 of the fastest time scale, where rounding alone can damp an oscillation.
bool Flow::settle(Meter& meter) {
  const auto entries = [&] {
    std::vector<double> all = diagonal_minus_one_;
    for (const Matrix* part : {&off_diagonal_, &added_}) {
      all.insert(all.end(), part->data(), part->data() + part->size());
    }
    return all;
  };
  std::vector<double> before = entries();
  std::vector<double> peak(before.size());
  for (int k = 0; k < 46; ++k) {
    double_time(meter);
    const std::vector<double> now = entries();
    if (!all_finite(now.data(), std::ssize(now))) return false;
    bool settled = true;
    for (std::size_t i = 0; i < now.size(); ++i) {
      peak[i] = std::max(peak[i], std::abs(before[i]));
      settled =
          settled && std::abs(now[i] - before[i]) <= 1e-8 * std::abs(now[i]) + 1e-14 * peak[i];
    }
    if (settled) {
      // What has decayed this far has the limit zero.
      for (std::size_t i = 0; i < diagonal_.size(); ++i) {
        if (std::abs(diagonal_[i]) < 1e-15) diagonal_[i] = 0.0;
      }
      for (Index i = 0; i < off_diagonal_.size(); ++i) {
        double& entry = off_diagonal_.data()[i];
        if (std::abs(entry) < 1e-15 * peak[diagonal_.size() + i]) entry = 0.0;
      }
      return true;
    }
    before = now;
  }
  return false;
}

void Flow::move_vector(std::vector<double>& x, Meter& meter) const {
  const Index n = off_diagonal_.rows();
  thread_local std::vector<double> old;
  old = x;
  meter.charge(static_cast<double>(n) * (5.0 + Workers::kStreamCost * static_cast<double>(n)));
  for (Index i = 0; i < n; ++i) {
    const double inflow = kernels().dot(off_diagonal_[i], old.data(), n);
    const double less = diagonal_minus_one_[i];
    x[i] =
        std::abs(less) < 0.5 ? old[i] + (less * old[i] + inflow) : diagonal_[i] * old[i] + inflow;
  }
}

void Flow::move_covariance(Matrix& c, Meter& meter) const {
  const Matrix e = whole();
  thread_local Matrix half;
  thread_local Matrix turned;
  multiply_square(1.0, e, c, half, meter);
  transpose(half, turned);
  multiply_square(1.0, e, turned, half, meter);
  symmetrise(half.out(), e.rows());
  add_to(half, added_);
  std::copy_n(half.data(), half.size(), c.data());
}

double series_cost(const SparsePattern& pattern, double span, double rate) {
  const double each = 1.2 * static_cast<double>(pattern.entries.size()) + 2.0 * pattern.size();
  return 20.0 * each * std::ceil(span * rate / kSeriesStep);
}

void move_by_series(const SparsePattern& pattern, const std::vector<double>& values, double span,
                    double rate, std::vector<double>& x, Meter& meter) {
  const auto steps = static_cast<Index>(std::ceil(span * rate / kSeriesStep));
  const double h = span / static_cast<double>(steps);
  const double each = series_cost(pattern, 1.0, 1.0) / 20.0;
  std::vector<double> term;
  std::vector<double> next(x.size());
  for (Index step = 0; step < steps; ++step) {
    term = x;
    bool matters = true;
    for (int k = 1; k <= kMostSeriesTerms && std::exchange(matters, false); ++k) {
      meter.charge(each);
      for (int i = 0; i < pattern.size(); ++i) {
        double sum = 0.0;
        for (int e = pattern.first[i]; e < pattern.first[i + 1]; ++e) {
          sum += values[e] * term[pattern.entries[e].column];
        }
        next[i] = sum * (h / k);
        x[i] += next[i];
        matters = matters || std::abs(next[i]) > 1e-16 * std::abs(x[i]);
      }
      std::swap(term, next);
    }
  }
}

}  // namespace dgpc::detail
