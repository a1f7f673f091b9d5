#include "lattice/taps.hpp"

#include <array>
#include <cmath>
#include <numbers>
#include <utility>

namespace dgpc::detail {
namespace {

// The coefficients of the powers of the second difference.
using Series = std::array<double, kReach + 1>;

constexpr double kSplineVariance = 0.5;
// From this variance on, a sampled normal density has the right variance to 1e-12.
constexpr double kWellSampled = 1.6;

// The second derivative, times the power of each term.
constexpr Series second_derivative() {
  Series series{0.0, 1.0};
  for (int k = 1; k < kReach; ++k) series[k + 1] = -series[k] * k / (4 * k + 2);
  return series;
}

// exp(variance / 2 times the second derivative), over the spline's own values at the nodes.
Series sharpening(double variance) {
  constexpr Series derivative = second_derivative();
  Series series{1.0};
  for (int k = 1; k <= kReach; ++k) {
    for (int j = 1; j <= k; ++j) series[k] += derivative[j] * series[k - j];
    series[k] *= variance / (2 * k);
  }
  for (int k = 1; k <= kReach; ++k) {
    series[k] -= series[k - 1] / 4 + (k > 1 ? series[k - 2] / 120 : 0.0);
  }
  return series;
}

// Horner's rule. The last entry stays zero.
std::array<double, kReach + 2> expanded(const Series& series) {
  std::array<double, kReach + 2> taps{};
  for (int k = kReach; k >= 0; --k) {
    double before = taps[1];
    for (int j = 0; j <= kReach - k; ++j) {
      before = std::exchange(taps[j], before - 2 * taps[j] + taps[j + 1]);
    }
    taps[0] += series[k];
  }
  return taps;
}

}  // namespace

void sharpening_taps(double variance, Taps& taps) {
  const double rest = variance - kSplineVariance;
  const auto near = expanded(sharpening(rest > kWellSampled ? kSplineVariance : variance));
  taps.assign(near.begin(), near.end() - 1);
  if (rest <= kWellSampled) return;
  const int reach = static_cast<int>(8.3 * std::sqrt(rest + 2));
  taps.assign(reach + 1, 0.0);
  constexpr double pi = std::numbers::pi;
  const double sum = std::sqrt(2 * pi * rest) * (1 + 2 * std::exp(-2 * pi * pi * rest));  // Poisson
  for (int j = -kReach; j <= reach + kReach; ++j) {
    const double density = std::exp(-0.5 * j * j / rest) / sum;
    for (int k = std::max(j - kReach, 0); k <= std::min(j + kReach, reach); ++k) {
      taps[k] += density * near[std::abs(j - k)];
    }
  }
}

const Taps& roughness_taps() {
  static const Taps taps = [] {
    Series series{};
    series[kReach] = 1.0;
    const auto all = expanded(series);
    return Taps(all.begin(), all.end() - 1);
  }();
  return taps;
}

double normal_roughness(double spacing) {
  constexpr int parts = 24;
  const double width = std::min(std::numbers::pi, 9 * spacing) / parts;
  double passed = 0.0;
  double all = 0.0;
  for (int i = 0; i < parts; ++i) {
    const double angle = (i + 0.5) * width;
    const double energy = std::exp(-angle * angle / (spacing * spacing));
    passed += energy * std::pow(2 * std::sin(angle / 2), 4 * kReach);
    all += energy;
  }
  return passed / all;
}

}  // namespace dgpc::detail
