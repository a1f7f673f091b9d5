#include "sampling/crossings.hpp"

#include <algorithm>
#include <cmath>

#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

constexpr int kBisections = 12;

// By G. Marsaglia and W. W. Tsang, A simple method for generating gamma variables, 2000.
double gamma_variate(double shape, std::uint64_t key) {
  std::uint64_t drawn = 0;
  const auto uniform = [&] { return uniform_from(hashed(key, drawn++)); };
  if (shape == 1.0) return -std::log(uniform());
  const double d = shape + 2.0 / 3;
  while (true) {
    const double z = normal_quantile(uniform());
    const double root = 1 + z / std::sqrt(9 * d);
    const double v = root * root * root;
    if (v > 0 && std::log(uniform()) < z * z / 2 + d * (1 - v + std::log(v))) {
      return d * v * std::pow(uniform(), 1 / shape);
    }
  }
}

}  // namespace

double bridge_time(double a, double b) {
  // Mills's ratio to 0.3%, by the formula of Borjesson and Sundberg (1979).
  const double sum = a + std::abs(b);
  return a / (0.661 * sum + 0.339 * std::sqrt(sum * sum + 5.51));
}

double cubic_time(double first, double first_slope, double last, double last_slope) {
  const double change = last - first;
  // A slope far beyond the others is over long before the step is, and would make the cubic swing.
  const auto tamed = [&](double slope, double other) {
    const double most = 3 * (std::abs(change) + std::abs(other));
    return std::fmax(std::fmin(slope, most), -most);
  };
  const double a = tamed(first_slope, last_slope);
  const double b = tamed(last_slope, first_slope);
  const double square = 3 * change - 2 * a - b;
  const double cube = a + b - 2 * change;
  const auto at = [&](double s) { return first + s * (a + s * (square + s * cube)); };
  const double lowest = -a / (square + std::sqrt(square * square - 3 * a * cube));
  const bool dips = lowest > 0 && lowest < 1 && at(lowest) <= 0;
  if (!dips && !(last <= 0)) return kNoCrossing;
  double low = 0.0;
  double high = dips ? lowest : 1.0;
  for (int k = 0; k < kBisections; ++k) {
    const double middle = (low + high) / 2;
    (at(middle) > 0 ? low : high) = middle;
  }
  const double share = at(low) / (at(low) - at(high));
  return low + (high - low) * (share > 0 ? std::min(share, 1.0) : 0.0);
}

BesselStep::BesselStep(double distance, double index, double normal, std::uint64_t key) {
  const double square = distance * distance;
  const double clock = 2 * gamma_variate(index, hashed(key, 0));
  if (square <= clock) {
    time = square > 0 ? square / clock : 0.0;
    return;
  }
  const double across = normal_quantile(uniform_from(hashed(key, 1)));
  ratio = std::hypot(std::sqrt(square - clock) + normal, across) / distance;
}

}  // namespace dgpc::detail
