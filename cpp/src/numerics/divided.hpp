// The quotient g(u) = f(u) / u of a function f that vanishes at 0, and its derivatives.
//
// Near 0 it is summed from the Taylor series of f. Further out, differentiating u g = f gives
//
//   g^(n)(u) = (f^(n)(u) - n g^(n-1)(u)) / u,
//
// which loses a factor of about n / |u| in accuracy at each order.
//
// The functions are static, so that each kernel level has its own copy.
#pragma once

namespace dgpc::detail {

enum class Vanishing : int { expm1, sin, sinh, tanh, atan, log1p, erf };

// One number names both the function and the order: function + kDividedOrder * order.
constexpr int kDividedOrder = 8;

// Within this radius the series is used. The nearest singularity of any f is at distance 1, so
// kSeriesTerms terms reach rounding for the first five derivatives.
constexpr double kSeriesRadius = 0.25;
constexpr int kSeriesTerms = 40;
constexpr double kErfSlope = 1.1283791670955126;  // 2 / sqrt(pi)

// The coefficient of u^k in each f.
struct VanishingSeries {
  double of[kDividedOrder][kSeriesTerms + 1] = {};

  consteval VanishingSeries() {
    double factorial = 1.0;
    double half_factorial = 1.0;  // of (k - 1) / 2
    double* tanh = row(Vanishing::tanh);
    for (int k = 1; k <= kSeriesTerms; ++k) {
      factorial *= k;
      row(Vanishing::expm1)[k] = 1 / factorial;
      row(Vanishing::log1p)[k] = (k % 2 == 1 ? 1.0 : -1.0) / k;
      if (k % 2 == 0) continue;
      const int half = k / 2;
      const double sign = half % 2 == 0 ? 1.0 : -1.0;
      half_factorial *= half > 0 ? half : 1;
      row(Vanishing::sin)[k] = sign / factorial;
      row(Vanishing::sinh)[k] = 1 / factorial;
      row(Vanishing::atan)[k] = sign / k;
      row(Vanishing::erf)[k] = sign * kErfSlope / (k * half_factorial);
      tanh[k] = k == 1 ? 1.0 : 0.0;  // from tanh' = 1 - tanh^2
      for (int j = 1; j < k - 1; ++j) tanh[k] -= tanh[j] * tanh[k - 1 - j] / k;
    }
  }
  consteval double* row(Vanishing f) { return of[static_cast<int>(f)]; }
};

// Sets c[k] to f^(k)(u) / k! for k up to n, from the differential equation that f obeys.
static inline void taylor_at(Vanishing f, double u, int n, double* c) {
  switch (f) {
    case Vanishing::expm1:
      c[0] = __builtin_expm1(u);
      if (n > 0) c[1] = __builtin_exp(u);
      for (int k = 2; k <= n; ++k) c[k] = c[k - 1] / k;
      return;
    case Vanishing::sin:
    case Vanishing::sinh:
      c[0] = f == Vanishing::sin ? __builtin_sin(u) : __builtin_sinh(u);
      if (n > 0) c[1] = f == Vanishing::sin ? __builtin_cos(u) : __builtin_cosh(u);
      for (int k = 2; k <= n; ++k) c[k] = (f == Vanishing::sin ? -1 : 1) * c[k - 2] / (k * (k - 1));
      return;
    case Vanishing::tanh:
      c[0] = __builtin_tanh(u);
      for (int k = 1; k <= n; ++k) {
        c[k] = k == 1 ? 1.0 : 0.0;
        for (int j = 0; j < k; ++j) c[k] -= c[j] * c[k - 1 - j] / k;
      }
      return;
    case Vanishing::atan:
      c[0] = __builtin_atan(u);
      c[1] = 1 / (1 + u * u);
      for (int k = 2; k <= n; ++k)
        c[k] = -c[1] * (2 * u * (k - 1) * c[k - 1] + (k - 2) * c[k - 2]) / k;
      return;
    case Vanishing::log1p:
      c[0] = __builtin_log1p(u);
      c[1] = 1 / (1 + u);
      for (int k = 2; k <= n; ++k) c[k] = -c[1] * (k - 1) * c[k - 1] / k;
      return;
    case Vanishing::erf:
      c[0] = __builtin_erf(u);
      c[1] = kErfSlope * __builtin_exp(-u * u);
      for (int k = 2; k <= n; ++k) {
        c[k] = -2 * (u * (k - 1) * c[k - 1] + (k - 2) * c[k - 2]) / (k * (k - 1));
      }
  }
}

static inline double divided(int code, double u) {
  static constexpr VanishingSeries series;
  const int n = code / kDividedOrder;
  double value = 0.0;
  if (n >= kSeriesTerms) return __builtin_nan("");
  if (n == 0 ? u == 0.0 : __builtin_fabs(u) < kSeriesRadius) {
    for (int k = kSeriesTerms - 1; k >= n; --k) {
      double term = series.of[code % kDividedOrder][k + 1];
      for (int j = 0; j < n; ++j) term *= k - j;
      value = value * u + term;
    }
    return value;
  }
  double c[kSeriesTerms] = {};
  taylor_at(static_cast<Vanishing>(code % kDividedOrder), u, n, c);
  for (int k = 0; k <= n; ++k) value = (c[k] - value) / u;
  for (int k = 2; k <= n; ++k) value *= k;
  return value;
}

}  // namespace dgpc::detail
