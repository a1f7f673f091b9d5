#include "sampling/normals.hpp"

#include <array>
#include <cmath>
#include <numbers>

namespace dgpc::detail {
namespace {

constexpr std::size_t kCells = 4096;  // fits the fastest cache

double normal_density(double z) {
  return std::exp(-z * z / 2) * std::numbers::inv_sqrtpi / std::numbers::sqrt2;
}

// The middle of each cell, with the outermost pair moved so that the kurtosis is three.
std::array<double, kCells> make_table() {
  std::array<double, kCells> table{};
  constexpr double half = kCells / 2.0;
  double second = 0.0;
  double fourth = 0.0;
  for (std::size_t i = 1; i < kCells / 2; ++i) {
    table[i] = normal_quantile((static_cast<double>(i) + 0.5) / kCells);
    second += table[i] * table[i];
    fourth += std::pow(table[i], 4);
  }
  // Its square y solves half (fourth + y^2) = 3 (second + y)^2.
  const double a = half - 3;
  const double y =
      (3 * second + std::sqrt(9 * second * second - a * (half * fourth - 3 * second * second))) / a;
  table[0] = -std::sqrt(y);
  for (std::size_t i = 0; i < kCells / 2; ++i) {
    table[i] /= std::sqrt((second + y) / half);
    table[kCells - 1 - i] = -table[i];
  }
  return table;
}

}  // namespace

void fill_normals(const std::uint64_t* keys, std::uint64_t counter, double* out) {
  static const std::array<double, kCells> table = make_table();
  for (Index group = 0; group < kLanes / kNormalsPerKey; ++group) {
    std::uint64_t bits = hashed(keys[group], counter);
    for (Index i = 0; i < kNormalsPerKey; ++i, bits >>= 16U) *out++ = table[bits % kCells];
  }
}

// By the Taylor series about the middle of each cell, except in the tails.
void to_normals(double* values, Index count) {
  constexpr std::size_t cells = 1024;
  constexpr std::size_t tail = 16;
  static const auto series = [] {
    std::array<std::array<double, 4>, cells> all{};
    for (std::size_t i = 0; i < cells; ++i) {
      const double z = normal_quantile((static_cast<double>(i) + 0.5) / cells);
      const double d = 1 / (cells * normal_density(z));
      all[i] = {z, d, d * d * z / 2, d * d * d * (1 + 2 * z * z) / 6};
    }
    return all;
  }();
  for (Index p = 0; p < count; ++p) {
    const auto cell = static_cast<std::size_t>(static_cast<int>(values[p] * cells));
    const double x = values[p] * cells - static_cast<double>(cell) - 0.5;
    const auto& c = series[cell];
    values[p] = cell < tail || cell >= cells - tail ? normal_quantile(values[p])
                                                    : c[0] + x * (c[1] + x * (c[2] + x * c[3]));
  }
}

double normal_cdf(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

// Formula 26.2.23 of Abramowitz and Stegun, which has three digits, and one step of the inverse
// function's Taylor series of degree four, which multiplies them by five.
double normal_quantile(double p) {
  const double tail = std::fmin(p, 1 - p);
  const double t = std::sqrt(-2 * std::log(tail));
  const double z = (2.515517 + t * (0.802853 + t * 0.010328)) /
                       (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
                   t;
  const double d = (tail - normal_cdf(z)) / normal_density(z);
  const double lower =
      z + d * (1 + d * (z / 2 + d * ((1 + 2 * z * z) / 6 + d * z * (7 + 6 * z * z) / 24)));
  return p < 0.5 ? lower : -lower;
}

}  // namespace dgpc::detail
