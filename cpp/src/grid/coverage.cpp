#include "grid/coverage.hpp"

#include <cmath>

namespace dgpc::detail {
namespace {

// A first pass does not resolve chances below this.
constexpr double kLeastChance = 1e-6;

// On line k, the chance of each boundary, and then that of each expression not being zero.
std::vector<double> events_on(const Reading& reading, int k) {
  std::vector<double> chances = reading.lines[k].absorbed;
  for (const Expectation& each : reading.expectations) {
    chances.push_back(each.lines[k].support * reading.lines[k].survival);
  }
  return chances;
}

// Roughly the normal quantile.
double deviate_of(double chance) {
  const double tail = std::max(std::min(chance, 1 - chance), kLeastChance);
  return std::copysign(std::sqrt(-1.6 * std::log(4 * tail * (1 - tail))), chance - 0.5);
}

}  // namespace

double contrast(const std::vector<Reading>& readings) {
  double most = 0.0;
  // At the start every chance is 0 or 1, and the rule is cut where it changes.
  for (int i = 1; i < count_of(readings); ++i) {
    std::vector<Rule> deviates;
    for (int k = 0; k < count_of(readings[i].lines); ++k) {
      const std::vector<double> chances = events_on(readings[i], k);
      deviates.resize(chances.size());
      for (int j = 0; j < count_of(chances); ++j) {
        deviates[j].nodes.push_back(deviate_of(chances[j]));
        deviates[j].weights.push_back(readings[i].lines[k].weight);
      }
    }
    for (const Rule& each : deviates) most = std::fmax(most, spread_of(each).deviation);
  }
  return most;
}

std::vector<double> likeliest(const std::vector<Reading>& readings) {
  std::vector<double> highest;
  for (const Reading& reading : readings) {
    for (int k = 0; k < count_of(reading.lines); ++k) {
      const std::vector<double> chances = events_on(reading, k);
      highest.resize(chances.size());
      for (int j = 0; j < count_of(chances); ++j) {
        if (chances[j] * reading.lines[k].weight > kRarest)
          highest[j] = std::max(highest[j], chances[j]);
      }
    }
  }
  return highest;
}

}  // namespace dgpc::detail
