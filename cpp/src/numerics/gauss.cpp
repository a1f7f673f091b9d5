#include "numerics/gauss.hpp"

#include <Eigen/Eigenvalues>
#include <limits>
#include <numeric>

namespace dgpc::detail {
namespace {

constexpr int kMax = Lanczos::kMaxSteps;
using SmallMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMax, kMax>;
using SmallVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMax, 1>;

void diagonalise(const std::vector<double>& diagonal, const std::vector<double>& off_diagonal,
                 Rule& rule, Matrix& eigenvectors) {
  const Index n = std::ssize(diagonal);
  SmallVector d = Eigen::Map<const Eigen::VectorXd>(diagonal.data(), n);
  SmallVector e = Eigen::Map<const Eigen::VectorXd>(off_diagonal.data(), n - 1);
  rule.nodes.assign(n, std::numeric_limits<double>::quiet_NaN());
  rule.weights.assign(n, 1.0 / static_cast<double>(n));
  eigenvectors.zero(n, n);
  if (!d.allFinite() || !e.allFinite()) return;
  // Eigen's stopping test for this entry point assumes entries of order one.
  const double centre = d[0];
  const double unit = n > 1 ? e.maxCoeff() : 1.0;
  d = (d.array() - centre) / unit;
  e /= unit;
  Eigen::SelfAdjointEigenSolver<SmallMatrix> solver;
  solver.computeFromTridiagonal(d, e);
  for (Index j = 0; j < n; ++j) {
    rule.nodes[j] = centre + unit * solver.eigenvalues()[j];
    for (Index i = 0; i < n; ++i) eigenvectors[i][j] = solver.eigenvectors()(i, j);
    rule.weights[j] = eigenvectors[0][j] * eigenvectors[0][j];
    if (rule.weights[j] > 1e-18) continue;
    // So small a component is mostly rounding. The weight is also one over the sum of the squares
    // of the orthonormal polynomials at the node, and their recurrence keeps its digits.
    double before = 0.0;
    double now = 1.0;
    double squares = 1.0;
    for (Index k = 0; k + 1 < n; ++k) {
      const double next =
          ((solver.eigenvalues()[j] - d[k]) * now - (k > 0 ? e[k - 1] : 0.0) * before) / e[k];
      before = now;
      now = next;
      squares += next * next;
    }
    if (squares > 1e17 && std::isfinite(squares)) rule.weights[j] = 1.0 / squares;
  }
}

template <class OffDiagonal>
Rule symmetric_rule(int n, OffDiagonal entry) {
  std::vector<double> off_diagonal;
  for (int k = 1; k < n; ++k) off_diagonal.push_back(entry(k));
  Rule rule;
  Matrix eigenvectors;
  diagonalise(std::vector<double>(n), off_diagonal, rule, eigenvectors);
  return rule;
}

}  // namespace

Rule gauss_hermite(int n) {
  return symmetric_rule(n, [](double k) { return std::sqrt(k); });
}

Rule gauss_legendre(int n) {
  return symmetric_rule(n, [](double k) { return k / std::sqrt(4 * k * k - 1); });
}

void Lanczos::run(const double* values, const double* weights, Index n, int steps) {
  const double mass = std::accumulate(weights, weights + n, 0.0);
  const double mean = values[0] + kernels().first_moment(weights, values, values[0], n) / mass;
  roots_.resize(n);
  for (Index i = 0; i < n; ++i) roots_[i] = std::sqrt(std::abs(weights[i]) / mass);
  signs_.resize(kernels().range(weights, n).low < 0.0 ? n : 0);
  for (Index i = 0; i < std::ssize(signs_); ++i) signs_[i] = std::copysign(1.0, weights[i]);
  iterate(roots_.data(), n, steps, [&](const double* in, double* out) {
    for (Index i = 0; i < n; ++i) out[i] = (values[i] - mean) * in[i];
  });
  for (double& entry : diagonal_) entry += mean;
}

double Lanczos::inner(const double* u, const double* v) const {
  const Index n = basis_.columns();
  return signs_.empty() ? kernels().dot(u, v, n)
                        : kernels().cross_moment(signs_.data(), u, 0.0, v, 0.0, n);
}

bool Lanczos::extend(bool last) {
  const Index k = size();
  const Index n = basis_.columns();
  double* next = basis_[k + 1];
  diagonal_.push_back(inner(basis_[k], next));
  if (last) return false;
  const double before = norm(next, n);
  const Index recent = std::min<Index>(k + 1, 2);
  for (const Index first : {k + 1 - recent, Index{0}}) {
    if (signs_.empty()) kernels().sweep(next, basis_[first], k + 1 - first, n);
    for (Index j = first; j <= k && !signs_.empty(); ++j) {
      kernels().combine(next, next, -inner(next, basis_[j]), basis_[j], n);
    }
  }
  const double after = std::sqrt(inner(next, next));
  if (!(after > 1e-13 * before) || (!signs_.empty() && after < 0.1 * norm(next, n))) return false;
  off_diagonal_.push_back(after);
  scale(next, 1.0 / after, n);
  return true;
}

double Lanczos::squared_projection(const double* v) const {
  double total = 0.0;
  for (int k = 0; k < size(); ++k) {
    total += std::pow(inner(basis_[k], v), 2);
  }
  return total;
}

const Rule& Lanczos::rule() {
  diagonalise(diagonal_, off_diagonal_, rule_, eigenvectors_);
  return rule_;
}

double Lanczos::extreme_node(int side) const {
  const int n = size();
  if (n == 1) return diagonal_[0];
  double x = side * diagonal_[0];
  for (int k = 0; k < n; ++k) {
    const double radius = (k > 0 ? off_diagonal_[k - 1] : 0) + (k + 1 < n ? off_diagonal_[k] : 0);
    x = std::max(x, side * diagonal_[k] + 1.001 * radius);
  }
  // From Gershgorin's bound, Newton's method on the determinant descends to the root.
  for (int iteration = 0; iteration < 4; ++iteration) {
    double pivot = 1.0;
    double slope = 0.0;
    double log_derivative = 0.0;
    for (int k = 0; k < n; ++k) {
      const double link = k > 0 ? off_diagonal_[k - 1] * off_diagonal_[k - 1] / pivot : 0.0;
      slope = 1.0 + link * slope / pivot;
      pivot = x - side * diagonal_[k] - link;
      if (!(pivot > 0.0)) return side * x;
      log_derivative += slope / pivot;
    }
    x -= 1.0 / log_derivative;
  }
  return side * x;
}

}  // namespace dgpc::detail
