#include "survey/steadiness.hpp"

#include <bit>
#include <cmath>
#include <numeric>

namespace dgpc::detail {
namespace {

// The first stretch starts after this many steps, of half a time scale each. So short runs pay
// nothing, and the first verdict rests on about a thousand time scales.
constexpr Index kFirstStretch = 512;
// The change, in standard deviations, that counts as none. Sampling noise is a few times smaller.
constexpr double kSmallChange = 0.15;
// A path has mixed if its mean over time is this close to that of all, in standard deviations.
constexpr double kMixed = 0.4;

double mean_of(const double* x, Index n) {
  return std::accumulate(x, x + n, 0.0) / static_cast<double>(n);
}

}  // namespace

bool Steadiness::operator()(const Cloud& cloud, double t, double end) {
  if (++steps_ < kFirstStretch) return false;
  for (Index i = 0; i < std::ssize(origin_); ++i) {
    for (Index p = 0; p < cloud.count(); ++p) {
      const double x = cloud.points[i][p] - origin_[i];
      present_.means[i][p] += x;
      present_.variances[i] += x * x;
    }
  }
  ++count_;
  if (!std::has_single_bit(static_cast<std::size_t>(steps_))) return false;
  close();
  bool steady = steps_ >= 4 * kFirstStretch;
  for (Index i = 0; i < cloud.variables(); ++i) {
    steady = steady && is_steady(i, (end - t) / (t - present_.from));
    if (steps_ == kFirstStretch) origin_.push_back(mean_of(cloud.points[i], cloud.count()));
  }
  earlier_ = present_;
  present_.means.zero(cloud.variables(), cloud.count());
  present_.variances.assign(cloud.variables(), 0.0);
  present_.from = t;
  count_ = 0;
  return steady;
}

// Turns the sums of the present stretch into means and variances.
void Steadiness::close() {
  const Index paths = present_.means.columns();
  for (Index i = 0; i < std::ssize(origin_); ++i) {
    for (Index p = 0; p < paths; ++p) present_.means[i][p] /= static_cast<double>(count_);
    const double mean = mean_of(present_.means[i], paths);
    const double square = present_.variances[i] / static_cast<double>(count_ * paths);
    present_.variances[i] = std::max(square - mean * mean, 0.0);
  }
}

bool Steadiness::is_steady(Index variable, double stretches_left) const {
  const Index paths = present_.means.columns();
  const double* now = present_.means[variable];
  const double* before = earlier_.means[variable];
  const double mean = mean_of(now, paths);
  const double sd = std::sqrt(present_.variances[variable]);
  double moved = 0.0;
  double apart = 0.0;
  for (Index p = 0; p < paths; ++p) {
    moved = std::max(moved, std::abs(now[p] - before[p]));
    apart += (now[p] - mean) * (now[p] - mean) / static_cast<double>(paths);
  }
  // A variable without spread is measured against a millionth of its size.
  const double scale = std::max(sd, 1e-6 * std::abs(origin_[variable]));
  if (moved * stretches_left <= kSmallChange * scale) return true;
  return std::sqrt(apart) <= kMixed * sd &&
         std::abs(mean - mean_of(before, paths)) <= kSmallChange * sd &&
         std::abs(std::sqrt(earlier_.variances[variable]) - sd) <= kSmallChange * sd;
}

}  // namespace dgpc::detail
