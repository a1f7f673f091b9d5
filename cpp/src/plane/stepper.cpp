#include "plane/stepper.hpp"

#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/forcing.hpp"

namespace dgpc::detail::plane {
namespace {

// The law is looked at this often in a step, and the shift is one such part.
constexpr int kParts = 16;
// Beyond this many vectors, shorter steps cost less than the orthogonalisation.
constexpr int kMostVectors = 72;
// A step that fails this often in a row, at a third of the length each time, has met a mode that
// grows only because the grid is too coarse.
constexpr int kMostFailures = 4;
// The Runge-Kutta method is stable in the left half of a disc of radius 2.6.
constexpr double kStableStep = 2.5;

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

// The coordinates in the first n vectors after each part of a step that is `shifts` shifts long.
Matrix path_of(const Matrix& hessenberg, int n, double shifts, double length) {
  Matrix a(n, n);
  for (int i = 0; i < n; ++i) std::copy_n(hessenberg[i], n, a[i]);
  invert(a.out(), n);
  for (int i = 0; i < n; ++i) a[i][i] -= 1.0;
  scale(a.data(), -shifts / kParts, a.size());
  const Matrix part = exponential(a);
  Matrix path(kParts, n);
  for (int i = 0; i < n; ++i) path[0][i] = length * part[i][0];
  for (int k = 1; k < kParts; ++k) {
    for (int i = 0; i < n; ++i) path[k][i] = kernels().dot(part[i], path[k - 1], n);
  }
  return path;
}

// The relative distance between two paths after one of their parts.
double gap(const Matrix& path, const Matrix& earlier, int part) {
  double sum = 0.0;
  for (Index i = 0; i < path.columns(); ++i) {
    const double change = path[part][i] - (i < earlier.columns() ? earlier[part][i] : 0.0);
    sum += change * change;
  }
  const double length = norm(path[part], path.columns());
  return std::isfinite(length) ? std::sqrt(sum) / length : HUGE_VAL;
}

}  // namespace

Stepper::Stepper(const Mesh& mesh, Fields& fields, Workers& workers, double tolerance, double time)
    : mesh_(mesh),
      fields_(fields),
      workers_(workers),
      transport_(mesh, workers),
      tolerance_(tolerance) {
  transport_.assemble(fields_.at(mesh_.places, time));
}

double Stepper::rate() const {
  double fastest = 0.0;
  for (Index node = 0; node < mesh_.size(); ++node) {
    const auto is_central = [&](int a) {
      const Span& span = mesh_.rulers[a].span;
      const double x = mesh_.places[node][a];
      return x >= span.core[0] - 0.05 * span.width() && x <= span.core[1] + 0.05 * span.width();
    };
    if (is_central(0) && is_central(1)) fastest = std::max(fastest, transport_.local()[node].rate);
  }
  return fastest;
}

void Stepper::afford(double work) const {
  if (!(workers_.work() + work <= limit_)) {
    throw SolverError("a grid in two states would need too many steps");
  }
}

bool Stepper::cross(Buffer& weights, const std::vector<double>& times, double age, double budget,
                    const Visit& visit) {
  limit_ = workers_.work() + budget;
  if (fields_.autonomous()) {
    const double duration = times.back() - times.front();
    const double applications = 4 * duration * transport_.radius() / kStableStep;
    const double factors = transport_.shift() > 0 ? 0.0 : transport_.factor_cost();
    if (applications * transport_.apply_cost() > factors + 25 * transport_.solve_cost()) {
      return exponentially(weights, duration, age, visit);
    }
  }
  for (int k = 1; k < count_of(times); ++k) {
    if (!explicitly(weights, times[k - 1], times[k], visit)) return false;
  }
  return true;
}

bool Stepper::explicitly(Buffer& weights, double from, double to, const Visit& visit) {
  const bool forced = !fields_.autonomous();
  const auto read = [&](double t) {
    if (forced) transport_.assemble(fields_.at(mesh_.places, inside(t, from, to)));
    return transport_.radius();
  };
  const double radius = std::max({read(to), read((from + to) / 2), read(from)});
  // The error of n steps over a radian is about 0.01 / n^4.
  const double fewest = std::pow(0.1 / tolerance_, 0.25);
  const double count = std::ceil(std::max((to - from) * radius / kStableStep, fewest));
  afford(count * (forced ? 20 : 4) * transport_.apply_cost());
  const auto steps = static_cast<Index>(count);
  const Index stride = std::clamp<Index>(steps / kParts, 1, 8);
  const double h = (to - from) / count;
  const auto combine = kernels().combine;
  const Index n = mesh_.size();
  Buffer slope;
  Buffer trial(n);
  for (Index step = 0; step < steps; ++step) {
    const Buffer start = weights;
    for (int stage = 0; stage < 4; ++stage) {
      if (stage % 2 == 1) read(from + h * (static_cast<double>(step) + 0.25 * (stage + 1)));
      transport_.apply(stage == 0 ? start : trial, slope);
      combine(weights.data(), weights.data(), h / (stage % 3 == 0 ? 6 : 3), slope.data(), n);
      combine(trial.data(), start.data(), stage < 2 ? h / 2 : h, slope.data(), n);
    }
    if (step % stride == 0 && !visit(weights, h * static_cast<double>(stride))) return false;
  }
  return visit(weights, 0.0);
}

// Returns the number of vectors that the step took, or zero if it is too long.
int Stepper::project(const Buffer& weights, double h, Matrix& path) {
  const Index n = mesh_.size();
  const double length = norm(weights.data(), n);
  basis_.reshape(1, n);
  std::ranges::copy(weights, basis_[0]);
  scale(basis_[0], 1 / length, n);
  Matrix hessenberg(kMostVectors + 1, kMostVectors);
  path = {};
  for (int m = 1, check = 1; m <= kMostVectors; ++m) {
    basis_.reshape(m + 1, n);
    double* next = basis_[m];
    std::copy_n(basis_[m - 1], n, next);
    transport_.solve(next);
    workers_.charge(0.8 * static_cast<double>(m * n));
    for (int pass = 0; pass < 2; ++pass) {
      for (int i = 0; i < m; ++i) {
        const double overlap = kernels().dot(basis_[i], next, n);
        hessenberg[i][m - 1] += overlap;
        kernels().combine(next, next, -overlap, basis_[i], n);
      }
    }
    const double rest = hessenberg[m][m - 1] = norm(next, n);
    const bool is_complete = rest < 1e-5 * tolerance_;
    if (!is_complete) scale(next, 1 / rest, n);
    if (m < check && !is_complete && m < kMostVectors) continue;
    check = m + std::min(m, 2) + m / 6;
    workers_.charge(5e3 + 3.0 * m * m * m);
    const Matrix earlier =
        std::exchange(path, path_of(hessenberg, m, h / transport_.shift(), length));
    if (is_complete) return m;
    // The middle of the step only guides the box, so it may be rougher.
    if (gap(path, earlier, kParts - 1) < tolerance_ && gap(path, earlier, kParts / 2) < 0.01) {
      return m;
    }
  }
  return 0;
}

bool Stepper::exponentially(Buffer& weights, double duration, double age, const Visit& visit) {
  const Index n = mesh_.size();
  // Steps grow from the fastest time scale on, so that the box is checked against each transient.
  const double first = 30 / rate();
  Matrix path;
  Matrix laws(kParts, n);
  int failures = 0;
  for (double left = duration; left > 0;) {
    afford(0.0);
    const double wanted = std::min(longest_, std::max(first, 20 * (age + duration - left)));
    const double h = left / std::max(std::ceil(left / wanted - 0.3), 1.0);
    const double shifts = h / transport_.shift();
    if (shifts < 0.7 * kParts || shifts > 2.1 * kParts) transport_.factor(h / kParts);
    const int vectors = project(weights, h, path);
    failures = vectors == 0 ? failures + 1 : 0;
    if (failures > kMostFailures) return false;
    if (vectors == 0) {
      longest_ = h / 3;
      continue;
    }
    if (vectors < kMostVectors / 2) longest_ = std::max(longest_, h * (vectors < 16 ? 8 : 2));
    workers_.gemm(kParts, n, vectors, 1.0, path.in(), basis_.in(), laws.out(), false);
    // R w is the mean of the law over the first part.
    transport_.solve(weights.data());
    if (!visit(weights, 0.5 * h / kParts)) return false;
    for (int k = 0; k < kParts; ++k) {
      std::copy_n(laws[k], n, weights.begin());
      // The first few parts have not converged, and the mean stands for them.
      if (k > 0 && !visit(weights, h / kParts)) return false;
    }
    left -= h;
  }
  return true;
}

}  // namespace dgpc::detail::plane
