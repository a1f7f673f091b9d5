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
    std::vector<std::vector<double>> seen;
    std::vector<double> totals;
    for (int k = 0; k < count_of(readings[i].lines); ++k) {
      std::vector<double>& chances = seen.emplace_back(events_on(readings[i], k));
      deviates.resize(chances.size());
      totals.resize(chances.size());
      for (int j = 0; j < count_of(chances); ++j) {
        if (chances[j] < kLeastChance) chances[j] = 0.0;
        totals[j] += readings[i].lines[k].weight * chances[j];
        deviates[j].nodes.push_back(deviate_of(chances[j]));
        deviates[j].weights.push_back(readings[i].lines[k].weight);
      }
    }
    for (int j = 0; j < count_of(deviates); ++j) {
      // The lines that make a rare event count as much as all the others.
      for (int k = 0; k < count_of(readings[i].lines) && totals[j] > 0.0; ++k) {
        deviates[j].weights[k] *= 1 + seen[k][j] / totals[j];
      }
      most = std::fmax(most, spread_of(deviates[j]).deviation);
    }
  }
  return most;
}

bool misses_layer(const std::vector<Reading>& readings, const std::vector<bool>& reads_state) {
  if (readings.size() < 2) return false;
  std::vector<Interval> at_start;
  std::vector<double> change;
  for (int k = 0; k < count_of(readings[0].lines); ++k) {
    const std::vector<double> before = events_on(readings[0], k);
    const std::vector<double> after = events_on(readings[1], k);
    at_start.resize(before.size(), {1.0, 0.0});
    change.resize(before.size());
    for (int j = 0; j < count_of(before); ++j) {
      at_start[j].include(before[j]);
      change[j] = std::max(change[j], std::abs(after[j] - before[j]));
    }
  }
  for (int j = 0; j < count_of(change); ++j) {
    if (reads_state[j] && at_start[j].width() > 0.5 && change[j] < 0.2) return true;
  }
  return false;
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
