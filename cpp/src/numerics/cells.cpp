#include "numerics/cells.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "dgpc/errors.hpp"

namespace dgpc::detail {
namespace {

// A cubic whose slope at an end exceeds this many times its mean slope is not monotonic.
constexpr double kSteepestEnd = 3.0;

class CubicCell {
 public:
  CubicCell(const Cells& cells, std::size_t lower, std::size_t upper, double mass)
      : low_(cells.places[lower]), width_(cells.places[upper] - low_), mass_(mass) {
    first_ = cells.densities[lower] * width_;
    last_ = cells.densities[upper] * width_;
    // This happens at a pole of the density, and where it is mere rounding.
    const double most = kSteepestEnd * std::abs(mass);
    if (!(std::abs(first_) <= most && std::abs(last_) <= most)) first_ = last_ = mass;
  }

  [[nodiscard]] double fraction(double x) const { return (x - low_) / width_; }
  [[nodiscard]] double below(double f) const {
    return mass_ * f * f * (3 - 2 * f) + f * (1 - f) * (first_ * (1 - f) - last_ * f);
  }
  [[nodiscard]] double density(double f) const {
    return (6 * mass_ * f * (1 - f) + first_ * (1 - f) * (1 - 3 * f) + last_ * f * (3 * f - 2)) /
           width_;
  }

 private:
  double low_;
  double width_;
  double mass_;
  double first_;
  double last_;
};

// The first of the sorted values that is not below x. The search starts from an earlier answer.
std::size_t first_not_below(std::span<const double> values, double x, std::size_t near) {
  const bool is_past = near == 0 || values[near - 1] < x;
  if (is_past && (near == values.size() || values[near] >= x)) return near;
  return static_cast<std::size_t>(std::ranges::lower_bound(values, x) - values.begin());
}

}  // namespace

CellSums summed_cells(const Cells& cells, std::span<const double> cuts,
                      std::span<const double> probes) {
  const std::size_t size = cells.places.size();
  if (cells.masses.size() != size || cells.densities.size() != size ||
      cells.doubts.size() != size || probes.size() != cuts.size() || cuts.size() < 2) {
    throw ModelError("cells need a mass, a density and a doubt at each place, and two cuts");
  }
  CellSums sums{std::vector<double>(cuts.size() - 1), std::vector<double>(cuts.size()),
                std::vector<double>(cuts.size())};
  const auto inner = cuts.subspan(1, cuts.size() - 2);
  std::size_t bin = 0;
  std::size_t probe = 0;
  for (std::size_t i = 0; i + 1 < size; ++i) {
    const double rise = cells.places[i + 1] - cells.places[i];
    if (std::isnan(cells.masses[i]) || !std::isfinite(rise) || rise == 0.0) continue;
    const std::size_t lower = rise > 0.0 ? i : i + 1;
    const std::size_t upper = rise > 0.0 ? i + 1 : i;
    const CubicCell cell(cells, lower, upper, cells.masses[i]);
    const double high = cells.places[upper];
    double passed = 0.0;
    bin = first_not_below(inner, cells.places[lower], bin);
    for (; bin < inner.size() && inner[bin] < high; ++bin) {
      const double below = cell.below(cell.fraction(inner[bin]));
      sums.masses[bin] += below - passed;
      passed = below;
    }
    sums.masses[bin] += cells.masses[i] - passed;
    probe = first_not_below(probes, cells.places[lower], probe);
    for (; probe < probes.size() && probes[probe] < high; ++probe) {
      const double f = cell.fraction(probes[probe]);
      sums.densities[probe] += cell.density(f);
      sums.doubts[probe] += cells.doubts[lower] * (1 - f) + cells.doubts[upper] * f;
    }
  }
  return sums;
}

}  // namespace dgpc::detail
