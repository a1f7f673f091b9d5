#include "sampling/absorber.hpp"

#include "graph/forcing.hpp"
#include "sampling/crossings.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

// A chance below the exponential of minus this is lost in the rounding of a weight.
constexpr double kNegligibleExponent = 38.0;
// Within this many standard deviations of a step from where its noise dies, a path takes a
// BesselStep. That covers the zone of EdgeRule, whose two points would misjudge the absorption.
constexpr double kDyingZone = 5.3;
// A noise that dies as fast as the gap itself never brings a path to the level.
constexpr double kMostOrder = 0.99;

Evaluator chance_of_exponent() {
  Graph graph;
  const int exponent = graph.variable(0, "exponent");
  const int counts = graph.function(Op::step, graph.sum({{exponent, -1.0}}, kNegligibleExponent));
  return {
      graph, 1, {graph.multiply(counts, graph.function(Op::exp, graph.scaled(exponent, -1.0)))}};
}

void copy_lane(const Matrix& from, Index source, Matrix& to, Index lane) {
  for (Index i = 0; i < from.rows(); ++i) to[i][lane] = from[i][source];
}

bool is_tame(const Matrix& block, Index lane) {
  bool result = true;
  for (Index i = 0; i < block.rows(); ++i) result = result && std::abs(block[i][lane]) < 1e140;
  return result;
}

}  // namespace

Absorber::Absorber(const Equations& equations, const Field& drift)
    : earlier_(equations, drift, true),
      later_(earlier_),
      middle_(earlier_),
      speeds_(equations, drift, true, true),
      chance_(chance_of_exponent()),
      times_(equations.absorbing(), kLanes),
      chances_(times_),
      spared_(times_),
      shed_(times_),
      is_met_(equations.absorbing()) {
  has_quiet_ = !std::ranges::all_of(earlier_.boundaries(), &Distances::Rows::is_noisy);
  for (int b = 0; b < boundaries(); ++b) may_die_ = may_die_ || rows(b).strength >= 0;
}

void Absorber::begin(Matrix& block, double t) {
  is_over_ = false;
  stop_those_past(block, t);
}

void Absorber::stop_those_past(Matrix& block, double t) {
  later_.measure(block, t);
  end_ = block;
  is_sudden_ = true;
  for (int b = 0; b < boundaries(); ++b) {
    const double* gap = later_[rows(b).gap];
    for (Index p = 0; p < kLanes; ++p) chances_[b][p] = gap[p] <= 0 ? 1.0 : 0.0;
    is_met_[b] = static_cast<char>(kernels().range(chances_[b], kLanes).high > 0);
  }
  share_out(block);
}

void Absorber::open(Matrix& block, double t, double h) {
  time_ = t;
  step_ = h;
  if (earlier_.jumps()) stop_those_past(block, inside(t, t, t + h));
  earlier_.measure(block, inside(t, t, t + h));
  start_ = block;
  std::fill_n(times_.data(), times_.size(), kNoCrossing);
}

void Absorber::before_kicks(const Matrix& block) {
  unkicked_ = block;
  if (has_quiet_ || may_die_) middle_.measure(block, time_ + step_ / 2);
  if (has_quiet_) follow_quiet(earlier_, middle_, 0.0);
}

void Absorber::after_kicks(Matrix& block, double variance, const double* normals,
                           std::uint64_t key) {
  variance_ = variance;
  for (int b = 0; b < boundaries(); ++b) {
    if (rows(b).strength >= 0) follow_dying(b, block, normals, hashed(key, b));
  }
  kicked_ = block;
  if (has_quiet_) middle_.measure(block, time_ + step_ / 2);
}

void Absorber::close(Matrix& block) {
  is_sudden_ = false;
  if (!std::isfinite(norm(block.data(), block.size()))) rescue(block);
  const double end = time_ + step_;
  later_.measure(block, inside(end, time_, end));
  if (has_quiet_) follow_quiet(middle_, later_, 0.5);
  end_ = block;
  for (int b = 0; b < boundaries(); ++b) find_chances(b);
  share_out(block);
  if (earlier_.jumps() && !is_over_) stop_those_past(block, end);
  work_ += (has_quiet_ ? 4 : 2) * later_.cost() + 5.0 * static_cast<double>(times_.size()) +
           static_cast<double>(block.size());
}

// The equations need not hold beyond a boundary, and a path may explode on its way through one. If
// it was last seen past a boundary, or heading for it with the state that is lost, it stops there.
void Absorber::rescue(Matrix& block) {
  for (Index p = 0; p < kLanes; ++p) {
    if (!is_tame(unkicked_, p)) copy_lane(start_, p, unkicked_, p);
    if (!is_tame(kicked_, p)) copy_lane(unkicked_, p, kicked_, p);
  }
  speeds_.measure(kicked_, time_ + step_ / 2);
  for (Index p = 0; p < kLanes; ++p) {
    if (is_tame(block, p)) continue;
    bool is_stopped = alive[p] == 0.0;
    for (int b = 0; b < boundaries() && !is_stopped; ++b) {
      const Distances::Rows& seen = speeds_.boundaries()[b];
      const bool is_lost = !(std::abs(block[seen.state][p]) < 1e140);
      is_stopped = times_[b][p] < kNoCrossing || speeds_[seen.gap][p] <= 0 ||
                   (is_lost && speeds_[seen.speed][p] < 0);
      if (is_stopped) times_[b][p] = std::min(times_[b][p], 0.5);
    }
    if (is_stopped) copy_lane(kicked_, p, block, p);
  }
}

// Over the half of the drift that begins at the share `half` of the step.
void Absorber::follow_quiet(const Distances& from, const Distances& to, double half) {
  const double span = step_ / 2;
  for (int b = 0; b < boundaries(); ++b) {
    if (rows(b).is_noisy()) continue;
    const double* first = from[rows(b).gap];
    const double* last = to[rows(b).gap];
    const double* first_speed = from[rows(b).speed];
    const double* last_speed = to[rows(b).speed];
    for (Index p = 0; p < kLanes; ++p) {
      // The cubic lies above the least of its four Bezier points.
      const double lowest = std::min(
          {last[p], first[p] + span / 3 * first_speed[p], last[p] - span / 3 * last_speed[p]});
      if (!(lowest <= 0) || times_[b][p] < kNoCrossing) continue;
      const double time =
          cubic_time(first[p], span * first_speed[p], last[p], span * last_speed[p]);
      if (time < kNoCrossing) times_[b][p] = half + time / 2;
      work_ += 60;
    }
  }
}

// It takes the place of the kicks. The drift at the level belongs to the Bessel process, so what
// the two halves of the drift make of it is taken back. The other states follow by their
// regressions, which keeps any linear conservation law.
void Absorber::follow_dying(int b, Matrix& block, const double* normals, std::uint64_t key) {
  const Distances::Rows& own = rows(b);
  const double root = std::sqrt(variance_);
  for (Index p = 0; p < kLanes; ++p) {
    if (middle_[own.width][p] > Distances::kNoWidth) continue;
    const double gap = middle_[own.gap][p];
    if (gap <= 0) times_[b][p] = 0.25;
    const double strength = middle_[own.strength][p];
    const double order = std::max(middle_[own.order][p], 0.0);
    const double distance = gap / ((1 - order) * strength * root);
    if (!(gap > 0 && order < kMostOrder && distance < kDyingZone)) continue;
    // A drift that is infinite at the level counts as no more than the step can show.
    const double most = std::abs(gap - earlier_[own.gap][p]) + 2 * strength * root;
    const double half = std::clamp(middle_[own.inflow][p] * step_ / 2, -most, most);
    const double index =
        (1 - 4 * half * gap / (strength * strength * variance_)) / (2 * (1 - order));
    if (!(index > 0)) continue;
    double normal = 0.0;
    for (const auto& [noise, row] : own.loadings) {
      normal -= own.side * middle_[row][p] / strength * normals[noise * kLanes + p];
    }
    const double first = std::max(gap - half, 1e-9 * gap);
    const BesselStep step(distance * std::pow(first / gap, 1 - order), index, normal,
                          hashed(key, p));
    times_[b][p] = step.time;
    const double growth = std::exp(std::min(middle_[own.lag][p] * step_ / gap, 1.0));
    const double last = growth * first * std::pow(step.ratio, 1 / (1 - order));
    const double end = middle_[own.level][p] - own.side * (last > 0 ? last - half : 0.0);
    for (const auto& [other, row] : own.slopes) {
      block[other][p] += (end - block[own.state][p]) * middle_[row][p];
    }
    block[own.state][p] = end;
    work_ += 300;
  }
}

void Absorber::find_chances(int b) {
  double* chances = chances_[b];
  const double* times = times_[b];
  if (rows(b).is_noisy()) {
    const double* first = earlier_[rows(b).reach];
    const double* last = later_[rows(b).reach];
    const double factor = 2 / variance_;
    for (Index p = 0; p < kLanes; ++p) {
      const double exponent = first[p] * last[p] * factor;
      chances[p] = exponent < kNegligibleExponent ? std::max(exponent, 0.0) : kNegligibleExponent;
    }
    for (Index p = 0; p < kLanes; ++p) chances[p] = times[p] < kNoCrossing ? 0.0 : chances[p];
    is_met_[b] = static_cast<char>(kernels().range(chances, kLanes).low < kNegligibleExponent);
    if (is_met_[b] != 0) std::copy_n(chance_(chances, kLanes, 0.0), kLanes, chances);
    return;
  }
  is_met_[b] = static_cast<char>(kernels().range(times, kLanes).low < kNoCrossing);
  if (is_met_[b] == 0) return;
  for (Index p = 0; p < kLanes; ++p) chances[p] = times[p] < kNoCrossing ? 1.0 : 0.0;
  for (int other = 0; other < boundaries(); ++other) {  // Of two certain ones, the earlier wins.
    for (Index p = 0; p < kLanes; ++p) chances[p] = times_[other][p] < times[p] ? 0.0 : chances[p];
  }
}

// A boundary's share goes with its chance, times the mean of the chances that the others have
// spared the path at the start and at the end of the step.
void Absorber::share_out(Matrix& block) {
  Lanes spared;
  spared.fill(1.0);
  for (int b = 0; b < boundaries(); ++b) {
    if (is_met_[b] == 0) continue;
    std::ranges::copy(spared, spared_[b]);
    const double* chances = chances_[b];
    for (Index p = 0; p < kLanes; ++p) spared[p] *= 1 - chances[p];
  }
  if (std::ranges::count(is_met_, 0) < boundaries()) {
    Lanes after;
    after.fill(1.0);
    Lanes total{};
    for (int b = boundaries() - 1; b >= 0; --b) {
      if (is_met_[b] == 0) continue;
      const double* chances = chances_[b];
      double* others = spared_[b];
      double* shed = shed_[b];
      for (Index p = 0; p < kLanes; ++p) {
        others[p] *= after[p];
        after[p] *= 1 - chances[p];
        shed[p] = chances[p] * (1 + others[p]);
        total[p] += shed[p];
      }
    }
    for (Index p = 0; p < kLanes; ++p) {
      total[p] = alive[p] * (1 - spared[p]) / (total[p] + 1e-300);
      alive[p] *= spared[p];
    }
    for (int b = 0; b < boundaries(); ++b) {
      double* shed = shed_[b];
      for (Index p = 0; p < kLanes && is_met_[b] != 0; ++p) shed[p] *= total[p];
    }
    if (listener) listener(*this);
  }
  replace_the_stopped(block, spared);
}

void Absorber::replace_the_stopped(Matrix& block, const Lanes& spared) {
  const Index source = std::ranges::find_if(alive, [](double w) { return w > 0; }) - alive.begin();
  is_over_ = source == kLanes;
  if (is_over_ && !is_sudden_) block = start_;
  for (Index p = 0; p < kLanes && !is_over_; ++p) {
    if (spared[p] == 0.0 || (is_sudden_ && alive[p] == 0.0)) copy_lane(block, source, block, p);
  }
}

double Absorber::locate(int boundary, Index lane, double* first, double* second) const {
  const Index n = end_.rows();
  if (is_sudden_) {
    for (Index i = 0; i < n; ++i) first[i] = second[i] = end_[i][lane];
    return 0.0;
  }
  const Distances::Rows& own = rows(boundary);
  double time = times_[boundary][lane];
  if (time == kNoCrossing) {
    const double unit = 1 / std::sqrt(variance_);
    time = bridge_time(std::max(earlier_[own.reach][lane], 0.0) * unit,
                       later_[own.reach][lane] * unit);
  }
  const double early = std::min(2 * time, 1.0);
  const double late = 2 * time - early;
  for (Index i = 0; i < n; ++i) {
    const double drifted = early * (unkicked_[i][lane] - start_[i][lane]);
    first[i] = start_[i][lane] + drifted + late * (end_[i][lane] - kicked_[i][lane]);
    second[i] = first[i] + (kicked_[i][lane] - unkicked_[i][lane]);
  }
  const double before = earlier_[own.level][lane];
  const double level = before + time * (later_[own.level][lane] - before);
  for (const auto& [other, row] : own.slopes) {
    const double slope = earlier_[row][lane];
    const double last_slope = std::isfinite(later_[row][lane]) ? later_[row][lane] : slope;
    first[other] += slope * (level - first[own.state]);
    second[other] += last_slope * (level - second[own.state]);
  }
  first[own.state] = second[own.state] = level;
  // A state without noise is met on a path whose only noise came in the middle of the step.
  if (!own.is_noisy()) return time > 0.5 ? 1.0 : 0.0;
  const double reached = time * spared_[boundary][lane];
  return reached / (1 - time + reached + 1e-300);
}

}  // namespace dgpc::detail
