#include "grid/cloud.hpp"

#include <cmath>
#include <numbers>
#include <numeric>

namespace dgpc::detail {
namespace {

// A cloud has more points than this even without its far tails.
constexpr int kFewestCloudPoints = 600;
// The smooth step is one deviation wide for this many points, and is cut off at eight deviations.
constexpr int kPointsInStep = 16;
constexpr int kStepReach = 8 * kPointsInStep;

// Samples have equal weights, and counts are whole numbers.
bool is_discrete(const Rule& masses, int i) {
  const std::vector<double>& x = masses.nodes;
  const std::vector<double>& w = masses.weights;
  const auto equal = [](double a, double b) { return std::abs(a - b) <= 1e-11 * std::abs(a); };
  const auto whole = [&](double a) { return equal(a, std::round(a)); };
  const bool alike = equal(w[i], w[i - 1]) && equal(w[i], w[i + 1]);
  return alike || (whole(x[i]) && whole(x[i + 1])) || !(w[i] > 0.0);
}

// The part of point i that belongs below the level. The step Phi(u) + u phi(u) / 2 has the moments
// of a sharp one up to the third, and is smooth enough for the cloud to integrate.
double mass_below(const Rule& masses, int i, double level) {
  const std::vector<double>& x = masses.nodes;
  const double width = std::min(x[i + kStepReach] - level, level - x[i - kStepReach]) / 8;
  double mass = 0.0;
  for (int j = i - kStepReach; j <= i + kStepReach; ++j) {
    const double u = (level - x[j]) / width;
    const double bell = std::exp(-u * u / 2) * std::numbers::inv_sqrtpi / std::numbers::sqrt2;
    const double step = std::erfc(-u / std::numbers::sqrt2) / 2 + u * bell / 2;
    mass += masses.weights[j] * (step - (j < i ? 1.0 : 0.0));
  }
  return mass;
}

}  // namespace

Rule sorted_masses(const Rule& masses) {
  if (std::ranges::is_sorted(masses.nodes)) return masses;
  std::vector<int> order(masses.nodes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int i) { return masses.nodes[i]; });
  Rule result;
  for (const int i : order) {
    result.nodes.push_back(masses.nodes[i]);
    result.weights.push_back(masses.weights[i]);
  }
  return result;
}

double divide_cloud(Rule& masses, double level) {
  std::vector<double>& x = masses.nodes;
  std::vector<double>& w = masses.weights;
  const int count = count_of(x);
  if (count < kFewestCloudPoints || !(level > x[1] && level < x[count - 2])) return 0.0;
  int i = static_cast<int>(std::ranges::lower_bound(x, level) - x.begin());
  if (level - x[i - 1] < x[i] - level) --i;
  const double weight = w[i];
  const double low = 0.5 * (x[i - 1] + x[i]);
  const double high = 0.5 * (x[i] + x[i + 1]);
  if (is_discrete(masses, i) || !(high > low)) return 0.0;
  const double lesser =
      std::min(std::reduce(w.begin(), w.begin() + i + 1), std::reduce(w.begin() + i, w.end()));
  double below = weight * (level - low) / (high - low);
  double error = 0.1 * weight / lesser;
  if (i >= kStepReach && i + kStepReach < count) {
    // The two disagree where the density itself jumps nearby.
    const double smooth = mass_below(masses, i, level);
    if (std::abs(smooth - below) < 0.2 * weight) {
      below = smooth;
      error = 0.1 * (weight / lesser) * (weight / lesser);
    }
  }
  const double gap = 1e-3 * (high - low);
  x[i] = std::max(0.5 * (level + high), level + gap);
  w[i] = weight - below;
  x.insert(x.begin() + i, std::min(0.5 * (low + level), level - gap));
  w.insert(w.begin() + i, below);
  return error;
}

}  // namespace dgpc::detail
