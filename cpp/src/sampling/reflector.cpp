#include "sampling/reflector.hpp"

#include "graph/forcing.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

// A bridge touches the boundary with the chance exp(-2 a b / h). Below 1e-9 no variate is drawn.
constexpr double kFarFromWall = 21.0;

double least_push(double a, double b, double variance, std::uint64_t key) {
  if (2 * a * b > kFarFromWall * variance) return 0.0;
  const double spread = -variance * std::log(uniform_from(key));
  if (spread <= 2 * a * b) return 0.0;
  const double root = std::sqrt((a - b) * (a - b) + 2 * spread);
  return a + b > 0 ? (spread - 2 * a * b) / (a + b + root) : (root - a - b) / 2;
}

}  // namespace

Reflector::Reflector(const Equations& equations, const Field& drift)
    : distances_(equations, drift, false),
      starts_(std::ssize(distances_.boundaries()), kLanes),
      drifted_(starts_),
      pushed_(starts_),
      widths_(starts_) {}

double Reflector::cost() const {
  return 4 * distances_.cost() + 12.0 * static_cast<double>(starts_.size());
}

void Reflector::clamp(Matrix& block) const {
  for (const Distances::Rows& rows : distances_.boundaries()) {
    double* x = block[rows.state];
    const double* level = distances_[rows.level];
    for (Index p = 0; p < kLanes; ++p) x[p] = rows.side * (level[p] - x[p]) < 0 ? level[p] : x[p];
  }
}

void Reflector::open(Matrix& block, double t, double h) {
  distances_.measure(block, inside(t, t, t + h));
  if (distances_.jumps()) clamp(block);
  for (Index b = 0; b < starts_.rows(); ++b) {
    const Distances::Rows& rows = distances_.boundaries()[b];
    const double* start = distances_[rows.is_noisy() ? rows.reach : rows.gap];
    const double* gap = distances_[rows.gap];
    for (Index p = 0; p < kLanes; ++p) {
      starts_[b][p] = std::max(start[p], 0.0);
      drifted_[b][p] = -std::max(gap[p], 0.0);
    }
  }
}

void Reflector::before_kicks(const Matrix& block, double t, double h) {
  distances_.measure(block, t + h / 2);
  for (Index b = 0; b < starts_.rows(); ++b) {
    kernels().combine(drifted_[b], drifted_[b], 1.0, distances_[distances_.boundaries()[b].gap],
                      kLanes);
  }
}

void Reflector::after_kicks(Matrix& block, double t, double h, double variance, std::uint64_t key) {
  distances_.measure(block, t + h / 2);
  for (Index b = 0; b < starts_.rows(); ++b) {
    const Distances::Rows& rows = distances_.boundaries()[b];
    for (Index p = 0; p < kLanes; ++p) {
      const double gap = distances_[rows.gap][p];
      double push = -(gap + drifted_[b][p]);
      if (rows.is_noisy()) {
        const double width = widths_[b][p] = distances_[rows.width][p];
        const auto lane = static_cast<std::uint64_t>(b * kLanes + p);
        push = width * least_push(starts_[b][p], -push / width, variance, hashed(key, lane));
      }
      pushed_[b][p] = push > 0 ? gap + push : std::nan("");
      if (push > 0) block[rows.state][p] -= rows.side * push;
    }
  }
  if (!distances_.widths_vary()) return;
  // The push was found in units of the noise, which has another strength where the path now is.
  distances_.measure(block, t + h / 2);
  for (Index b = 0; b < starts_.rows(); ++b) {
    const Distances::Rows& rows = distances_.boundaries()[b];
    for (Index p = 0; p < kLanes && rows.is_noisy(); ++p) {
      if (std::isnan(pushed_[b][p])) continue;
      const double ratio = std::clamp(distances_[rows.width][p] / widths_[b][p], 0.5, 2.0);
      block[rows.state][p] -= rows.side * pushed_[b][p] * (ratio - 1);
    }
  }
}

void Reflector::close(Matrix& block, double t, double h) {
  distances_.measure(block, distances_.jumps() ? inside(t + h, t, t + h) : t + h);
  for (Index b = 0; b < starts_.rows(); ++b) {
    const Distances::Rows& rows = distances_.boundaries()[b];
    double* x = block[rows.state];
    for (Index p = 0; p < kLanes; ++p) {
      const double gap = distances_[rows.gap][p];
      // Noise leaves no mass on the wall. Without noise, a state that is driven against it stays.
      const bool is_noisy = rows.is_noisy() && distances_[rows.width][p] > Distances::kNoWidth;
      if (is_noisy && gap < 0) x[p] += 2 * rows.side * gap;
      if (!is_noisy && gap < pushed_[b][p]) x[p] = distances_[rows.level][p];
    }
  }
  clamp(block);
  if (!distances_.jumps()) return;
  distances_.measure(block, t + h);
  clamp(block);
}

}  // namespace dgpc::detail
