#include "grid/cloud.hpp"

#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

namespace dgpc::detail {
namespace {

// A smooth step reaches over this many points on each side, which is eight of its deviations.
// Evenly spaced points integrate a far sharper one than panels of Gauss nodes do.
constexpr int kEvenReach = 12;
constexpr int kPanelReach = 128;

// Samples have equal weights, and counts are whole numbers.
bool is_discrete(const Rule& masses, int i) {
  const std::vector<double>& x = masses.nodes;
  const std::vector<double>& w = masses.weights;
  const auto equal = [](double a, double b) { return std::abs(a - b) <= 1e-11 * std::abs(a); };
  const auto whole = [&](double a) { return equal(a, std::round(a)); };
  const bool alike = equal(w[i], w[i - 1]) && equal(w[i], w[i + 1]);
  return alike || (whole(x[i]) && whole(x[i + 1])) || !(w[i] > 0.0);
}

// What lies below a level, less what the points before point i add.
struct Shortfall {
  double mass = 0.0;
  double moment = 0.0;  // of the distance below the level
  double doubt = 0.0;   // of the mass
};

// The step Phi(u) + (7 u - u^3) phi(u) / 8 has the moments of a sharp one up to the fifth, and is
// smooth enough for the cloud to integrate. So is its integral, which gives the moment.
Shortfall shortfall(const Rule& masses, int i, int reach, double level) {
  const std::vector<double>& x = masses.nodes;
  const double width = std::min(x[i + reach] - level, level - x[i - reach]) / 8;
  Shortfall found;
  double last_term = 0.0;
  for (int j = i - reach; j <= i + reach; ++j) {
    const double u = (level - x[j]) / width;
    const double bell = std::exp(-u * u / 2) * std::numbers::inv_sqrtpi / std::numbers::sqrt2;
    const double step = std::erfc(-u / std::numbers::sqrt2) / 2 - (j < i ? 1.0 : 0.0);
    found.mass += masses.weights[j] * (step + u * (7 - u * u) * bell / 8);
    found.moment += masses.weights[j] * width * (u * step + (3 + u * u) * bell / 8);
    last_term += masses.weights[j] * u * (3 - u * u) * bell / 8;
  }
  found.doubt = std::abs(last_term);
  return found;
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
  const int room = std::min(i, count - 1 - i);
  const bool is_even =
      room >= kEvenReach &&
      std::abs(x[i + kEvenReach] - x[i] - kEvenReach * (x[i] - x[i - 1])) < 1e-3 * (high - low);
  const int reach = is_even ? kEvenReach : kPanelReach;
  const double gap = 1e-3 * (high - low);
  const double under = std::min(0.5 * (low + level), level - gap);
  // The two estimates disagree where the density itself jumps nearby.
  if (const Shortfall found =
          room < reach ? Shortfall{HUGE_VAL} : shortfall(masses, i, reach, level);
      std::abs(found.mass - below) < 0.2 * weight) {
    below = found.mass;
    error = 0.1 * found.doubt / lesser + 0.1 * std::pow(weight / lesser, 3);
    // A little mass between two neighbours on each side puts the mean of that side right.
    const double over = std::max(0.5 * (level + high), level + gap);
    const double lacks = found.moment - below * (level - under);
    const double above = found.moment + weight * (x[i] - level) - (weight - below) * (over - level);
    for (const auto& [way, moment] : {std::pair{-1, lacks}, std::pair{1, above}}) {
      const double moved = moment / std::abs(x[i + 2 * way] - x[i + way]);
      w[i + way] -= moved;
      w[i + 2 * way] += moved;
    }
  }
  x[i] = std::max(0.5 * (level + high), level + gap);
  w[i] = weight - below;
  x.insert(x.begin() + i, under);
  w.insert(w.begin() + i, below);
  return error;
}

}  // namespace dgpc::detail
