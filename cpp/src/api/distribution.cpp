// Each law is kept as offset + scale * z, where z has mean 0 and variance 1 on weighted points.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "dgpc/model.hpp"
#include "laws/point_law.hpp"
#include "numerics/checks.hpp"
#include "numerics/gauss.hpp"

namespace dgpc {
namespace {

constexpr int kPoints = 512;
constexpr int kPanelPoints = 32;
// Standard deviations that hold the normal moments up to degree 48 to rounding.
constexpr double kNormalReach = 14.0;

void require_weights(const std::vector<double>& weights, std::size_t count) {
  if (weights.size() != count) {
    throw ModelError("Distribution::samples has " + std::to_string(count) + " values but " +
                     std::to_string(weights.size()) + " weights; give one for each, or none");
  }
  for (const double weight : weights) {
    detail::require_finite("a weight of Distribution::samples", weight);
    if (weight >= 0.0) continue;
    throw ModelError("a weight of Distribution::samples is " + detail::text(weight) +
                     ", but weights must not be negative");
  }
  detail::require_positive("the largest weight of Distribution::samples",
                           std::ranges::max(weights));
}

}  // namespace

Distribution::Distribution(double value) : offset_(value) {
  detail::require_finite("the mean of an initial value", value);
}

Distribution Distribution::normal(double mean, double sd) {
  Distribution result(mean);
  if (sd == 0.0) return result;
  detail::require_positive("the standard deviation of Distribution::normal", sd);
  result.scale_ = sd;
  // The trapezoid rule converges geometrically for this density.
  for (int i = 0; i < kPoints; ++i) {
    const double z = kNormalReach * (2 * i + 1 - kPoints) / (kPoints - 1);
    result.values_.push_back(z);
    result.weights_.push_back(std::exp(-0.5 * z * z));
  }
  return result;
}

Distribution Distribution::uniform(double low, double high) {
  detail::require_finite("the low end of Distribution::uniform", low);
  detail::require_finite("the high end of Distribution::uniform", high);
  if (high < low) {
    throw ModelError("Distribution::uniform(" + detail::text(low) + ", " + detail::text(high) +
                     ") needs low <= high; give its two ends");
  }
  Distribution result(low / 2 + high / 2);
  result.scale_ = (high / 2 - low / 2) / std::numbers::sqrt3;
  const detail::Rule rule = detail::gauss_legendre(kPanelPoints);
  constexpr int panels = kPoints / kPanelPoints;
  for (int centre = 1 - panels; centre < panels; centre += 2) {
    for (int i = 0; i < kPanelPoints; ++i) {
      result.values_.push_back((centre + rule.nodes[i]) * std::numbers::sqrt3 / panels);
      result.weights_.push_back(rule.weights[i]);
    }
  }
  return result;
}

Distribution Distribution::samples(std::vector<double> values, std::vector<double> weights) {
  if (values.empty()) throw ModelError("Distribution::samples has no values; give at least one");
  for (const double value : values) {
    detail::require_finite("a value of Distribution::samples", value);
  }
  if (weights.empty()) weights.assign(values.size(), 1.0);
  require_weights(weights, values.size());

  Distribution result(0.0);
  std::vector<double>& z = result.values_;
  std::vector<double>& w = result.weights_;
  const double heaviest = std::ranges::max(weights);
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (weights[i] / heaviest == 0.0) continue;
    z.push_back(values[i]);
    w.push_back(weights[i] / heaviest);
  }
  const detail::Index n = std::ssize(z);
  const double mass = std::accumulate(w.begin(), w.end(), 0.0);
  result.offset_ = detail::weighted_mean(z.data(), w.data(), n, mass);
  const auto [lowest, highest] = std::ranges::minmax(z);
  const double range = highest - lowest;
  detail::require_finite("the range of Distribution::samples", range + result.offset_);
  if (range == 0.0) return result;

  // Dividing by the range first keeps the squares from overflowing or vanishing.
  for (double& value : z) value = (value - result.offset_) / range;
  const double sd =
      std::sqrt(detail::kernels().cross_moment(w.data(), z.data(), 0.0, z.data(), 0.0, n) / mass);
  detail::scale(z.data(), 1.0 / sd, n);
  result.scale_ = range * sd;
  return result;
}

}  // namespace dgpc
