#include "passage/panel.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "numerics/gauss.hpp"
#include "passage/reduction.hpp"

namespace dgpc::detail::passage {
namespace {

constexpr int kPoints = kStages + 1;
using StageMatrix = std::array<Stages, kPoints>;

// Solves rows and columns `first` to kStages of m x = b by elimination, and leaves x in b.
void eliminate(StageMatrix& m, Stages& b, int first) {
  for (int k = first; k < kPoints; ++k) {
    int pivot = k;
    for (int i = k + 1; i < kPoints; ++i) {
      if (std::abs(m[i][k]) > std::abs(m[pivot][k])) pivot = i;
    }
    std::swap(m[k], m[pivot]);
    std::swap(b[k], b[pivot]);
    for (int i = k + 1; i < kPoints; ++i) {
      const double factor = m[i][k] / m[k][k];
      for (int j = k + 1; j < kPoints; ++j) m[i][j] -= factor * m[k][j];
      b[i] -= factor * b[k];
    }
  }
  for (int k = kStages; k >= first; --k) {
    for (int j = k + 1; j < kPoints; ++j) b[k] -= m[k][j] * b[j];
    b[k] /= m[k][k];
  }
}

struct RadauTables {
  RadauTables() {
    // The points are the zeros of the difference of two Legendre polynomials.
    const auto difference = [](double x) {
      double before = 1.0;
      double now = x;
      for (int n = 1; n < kStages; ++n) {
        before = std::exchange(now, ((2 * n + 1) * x * now - n * before) / (n + 1));
      }
      return now - before;
    };
    const Rule gauss = gauss_legendre(kStages);  // whose nodes separate those zeros
    for (int i = 1; i < kStages; ++i) {
      double low = gauss.nodes[i - 1];
      double high = gauss.nodes[i];
      for (int turn = 0; turn < 60; ++turn) {
        const double middle = (low + high) / 2;
        (difference(middle) * difference(low) > 0 ? low : high) = middle;
      }
      places[i] = (1 + low) / 2;
    }
    places[kStages] = 1.0;
    Stages products;
    for (int i = 0; i < kPoints; ++i) {
      products[i] = 1.0;
      for (int j = 0; j < kPoints; ++j) products[i] *= i == j ? 1.0 : places[i] - places[j];
    }
    for (int j = 0; j < kPoints; ++j) {
      StageMatrix basis;
      for (int i = 0; i < kPoints; ++i) {
        if (i != j) slopes[i][j] = products[i] / products[j] / (places[i] - places[j]);
        if (i != j) slopes[i][i] -= slopes[i][j];
        for (int k = 0; k < kPoints; ++k) basis[i][k] = std::cos(k * std::acos(2 * places[i] - 1));
      }
      Stages unit{};
      unit[j] = 1.0;
      eliminate(basis, unit, 0);
      for (int k = 0; k < kPoints; ++k) series[k][j] = unit[k];
    }
  }

  Stages places{};
  StageMatrix slopes{};  // [i][j]: the derivative of the Lagrange polynomial j at point i
  StageMatrix series{};  // [k][j]: its Chebyshev coefficient k
  Rule few = gauss_legendre(3);
  Rule many = gauss_legendre(9);
};

const RadauTables& radau_tables() {
  static const RadauTables tables;
  return tables;
}

// A row of a table applied to the values, less their first so that a constant gives exactly 0.
double applied(const Stages& row, const Stages& values) {
  double sum = 0.0;
  for (int j = 1; j < kPoints; ++j) sum += row[j] * (values[j] - values[0]);
  return sum;
}

double series_at(const Stages& series, double back) {
  const double x = 1 - 2 * back;
  double last = 0.0;
  double before = 0.0;
  for (int k = kStages; k > 0; --k) before = std::exchange(last, series[k] + 2 * x * last - before);
  return series[0] + x * last - before;
}

// Exact steps from point to point for a constant c and an exponential g.
void predict(Stages& u, const Stages& c, const Stages& log_g, double width) {
  const Stages& places = stage_places();
  for (int i = 1; i < kPoints; ++i) {
    const double h = width * (places[i] - places[i - 1]);
    const double mean = h * (c[i - 1] + c[i]) / 2;
    const double z = (mean > 3 && c[i] > 0 ? h * c[i] : mean) + log_g[i] - log_g[i - 1];
    const double share = std::abs(z) < 1e-8 ? 1.0 : -std::expm1(-std::abs(z)) / std::abs(z);
    u[i] = log_sum(u[i - 1] - mean, log_g[i] + std::log(h * share) + std::max(-z, 0.0));
  }
}

}  // namespace

const Stages& stage_places() { return radau_tables().places; }

Stages chebyshev_series(const Stages& values) {
  Stages series;
  for (int k = 0; k < kPoints; ++k) series[k] = applied(radau_tables().series[k], values);
  series[0] += values[0];
  return series;
}

double series_tail(const Stages& values) {
  const StageMatrix& series = radau_tables().series;
  return std::abs(applied(series[kStages], values)) +
         std::abs(applied(series[kStages - 1], values));
}

double stage_mean(const Stages& values) {
  const Stages series = chebyshev_series(values);
  double sum = 0.0;
  for (int k = 0; k < kPoints; k += 2) sum += series[k] / (1 - k * k);
  return sum;
}

double log_sum(double a, double b) {
  if (a < b) std::swap(a, b);
  return std::isinf(a) || b < a - 40 ? a : a + std::log1p(std::exp(b - a));
}

double collocate(Stages& u, const Stages& c, const Stages& log_g, double width, double tolerance) {
  predict(u, c, log_g, width);
  const Stages predicted = u;
  // The error after a step of Newton's method is about the square of the step.
  const double small =
      0.01 * std::sqrt(tolerance) + 1e-14 * std::max(std::abs(u[0]), std::abs(u[kStages]));
  for (int turn = 0; turn < 8; ++turn) {
    StageMatrix jacobian = radau_tables().slopes;
    Stages step{};
    for (int i = 1; i < kPoints; ++i) {
      const double source = width * std::exp(log_g[i] - u[i]);
      step[i] = source - width * c[i] - applied(jacobian[i], u);
      jacobian[i][i] += source;
    }
    eliminate(jacobian, step, 1);
    double size = 0.0;
    for (int i = 1; i < kPoints; ++i) {
      u[i] += step[i];
      size += std::abs(step[i]);
    }
    if (size < small) return series_tail(u);
    if (!std::isfinite(size)) break;
  }
  u = predicted;
  return kEndless;
}

double add_integral(double sum, const Stages& series, double width, double low, double high) {
  if (!(low < high) || series[0] == -kEndless || sum == kEndless) return sum;
  if (series[0] == kEndless) return kEndless;
  const double left = series_at(series, low);
  const double right = series_at(series, high);
  const bool is_flat = high - low < 0.01 && std::abs(right - left) < 0.02;
  const Rule& rule = is_flat ? radau_tables().few : radau_tables().many;
  const double middle = (low + high) / 2;
  Stages u;
  double top = std::max(left, right);
  double bottom = std::min(left, right);
  for (int i = 0; i < count_of(rule.nodes); ++i) {
    u[i] = series_at(series, middle + (high - middle) * rule.nodes[i]);
    top = std::max(top, u[i]);
    bottom = std::min(bottom, u[i]);
  }
  const double bound = top + std::log(width * (high - low));
  if (bound < sum - 40) return sum;
  if (top - bottom > 3 + 1e-12 * std::abs(top) && high - low > 1e-15) {
    // The larger half goes first, so that most of the other can be left out.
    if (left > right) {
      return add_integral(add_integral(sum, series, width, low, middle), series, width, middle,
                          high);
    }
    return add_integral(add_integral(sum, series, width, middle, high), series, width, low, middle);
  }
  double mean = 0.0;
  for (int i = 0; i < count_of(rule.nodes); ++i) mean += rule.weights[i] * std::exp(u[i] - top);
  return log_sum(sum, mean > 0 ? bound + std::log(mean) : bound);
}

}  // namespace dgpc::detail::passage
