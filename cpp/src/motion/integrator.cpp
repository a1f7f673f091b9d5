#include "motion/integrator.hpp"

#include <limits>

#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// These take about a second, during which nothing can interrupt the block.
constexpr int kMostAttempts = 300'000;
// A path has reached a singularity if it makes so many attempts in a row that each gain less than
// this share of its time so far. The sharpest jump of a relaxation oscillator takes a few hundred.
constexpr int kMostStalls = 1000;
constexpr double kStalledShare = 1e-9;
// The first step from a pole at t = 0, as a share of the interval. It loses 1e-10 of the integral
// of t^-0.9.
constexpr double kStepFromPole = 1e-100;
// Smaller values count as zero, or the foot of a Gaussian pulse would cost thousands of steps.
constexpr double kSmallestSize = 1e-40;
// Rounding only matters when it makes steps many, so it is measured once in this many attempts.
constexpr int kRoundingPeriod = 32;
// An interval of more time scales than this, for each unit of extra cost, starts implicitly.
constexpr double kStiffSpan = 15.0;
// An explicit step of this many time scales may be held back by stability instead of accuracy.
constexpr double kStiffStep = 0.9;
constexpr int kFirstPatience = 8;
// The most that curvature may add to an implicit step, as a share of its linear part. Newton's
// method is sure to stay with the nearest root below about a quarter.
constexpr double kMostDefect = 0.25;
// A defect below this share of the variables' sizes leads nowhere else.
constexpr double kHarmlessDefect = 1e-3;

}  // namespace

Integrator::Integrator(const Equations& equations, const Field& drift)
    : equations_(equations, drift), steps_(equations_), moving_(std::ssize(drift)) {}

double Integrator::rate(Index lane) const {
  const double found = steps_.outlook()[moving_ + 1][lane];
  return found < kClampedRate ? found : 0.0;
}

double Integrator::next_step(Index lane) {
  Path& path = paths_[lane];
  double reach = span_;
  Index row = moving_ + 2;
  for (const Feature& feature : equations_.features) {
    // The slopes of stiff states are mostly error, and say little about where they are going.
    if (feature.is_scheduled || !is_implicit_) {
      const Matrix& outlook = steps_.outlook();
      const double own = feature.reach(outlook[row][lane], outlook[row + 1][lane]);
      if (own < reach) path.is_on_schedule = feature.is_scheduled;
      reach = std::fmin(reach, own);
    }
    row += 2;
  }
  path.is_at_feature = reach < 2 * path.nudge;
  const double left = span_ - path.elapsed;
  if (reach > left - least_nudge_ / 2) return std::min(path.wanted, left);
  return std::min({path.wanted, left, std::max(reach - path.nudge / 2, path.nudge)});
}

// A slope whose terms cancel is known only to about eps * sum_j |J_ij x_j|. A variable that stays
// at zero in that way could never meet a relative tolerance.
void Integrator::measure_rounding() {
  constexpr double eps = 8 * std::numeric_limits<double>::epsilon();
  const double* entry = steps_.jacobian();
  rounding_.zero(moving_, kLanes);
  for (const auto& [row, column] : equations_.pattern) {
    for (Index p = 0; p < lanes_; ++p) {
      const double size = std::abs(entry[p]) < kClampedRate ? std::abs(entry[p]) : 0.0;
      rounding_[row][p] += eps * size * std::abs(steps_.points()[column][p]);
      if (row == column) damping_[row][p] = size;
    }
    entry += kLanes;
  }
}

void Integrator::measure_errors() {
  excess_.fill(0.0);
  for (Index c = 0; c < moving_; ++c) {
    const double* before = steps_.points()[c];
    const double* after = steps_.proposal(c);
    const double* error = steps_.errors()[c];
    for (Index p = 0; p < lanes_; ++p) {
      peaks_[c][p] = std::max(peaks_[c][p], std::abs(before[p]));
      // A variable that has decayed to a sliver of its peak need not be followed further down.
      const double size =
          std::max(std::abs(before[p]), std::abs(after[p])) + tolerance_ * peaks_[c][p];
      const double damped = 1 + h_[p] * damping_[c][p];
      const double share =
          error[p] * damped / (tolerance_ * size * damped + h_[p] * rounding_[c][p]);
      excess_[p] += share * share + 0.0 * after[p];  // which is not finite unless `after` is
    }
  }
}

// A very long implicit step acts like Newton's method. If the drift is curved, it can land on
// another equilibrium than the path's own, where its error estimate is small too.
void Integrator::reject_leaps() {
  Lanes linear{};
  Lanes defect{};
  for (Index c = 0; c < moving_; ++c) {
    for (Index p = 0; p < lanes_; ++p) {
      const double size = std::max(peaks_[c][p], std::abs(steps_.proposal(c)[p])) +
                          h_[p] * rounding_[c][p] / tolerance_;
      linear[p] = std::max(linear[p], std::abs(steps_.first_stage(c)[p]) / size);
      defect[p] = std::max(defect[p], std::abs(steps_.defects()[c][p]) / size);
    }
  }
  for (Index p = 0; p < lanes_; ++p) {
    const double share = defect[p] / (kMostDefect * linear[p] + kHarmlessDefect);
    // The share goes with the step, as the fourth root of an error does. The excess is squared.
    if (share > 1.0) excess_[p] += std::pow(share, 8);
  }
}

void Integrator::conclude(Index lane) {
  Path& path = paths_[lane];
  const double h = h_[lane];
  const double excess = std::sqrt(excess_[lane]);
  const bool is_nudge = h <= path.nudge && std::isfinite(excess) && h * rate(lane) < 0.1;
  const double growth = std::isfinite(excess) ? 0.85 / std::sqrt(std::sqrt(excess + 1e-4)) : 0.0;
  const double before = path.elapsed;
  if (excess <= 1.0 || is_nudge) {
    steps_.accept(lane);
    path.is_done = h >= span_ - path.elapsed;
    path.elapsed += h;
    // A step that a feature cut short says nothing against the longer one.
    path.wanted = std::max(h * std::min(growth, 6.0), h < path.wanted ? path.wanted : 0.0);
    path.nudge = std::max(path.nudge, std::min(least_nudge_, 1e-13 * path.elapsed));
    // Nudges in a row mean that the path slides along a jump. They grow, so that it gets on. The
    // far shorter ones that leave a pole must not.
    if (is_nudge && (path.is_at_feature || path.nudge >= least_nudge_)) {
      path.wanted = std::max(path.wanted, 4 * h);
      if (h == path.nudge) path.nudge = std::min(4 * path.nudge, most_nudge_);
    }
    const bool is_free = h > 4 * most_nudge_ || (path.is_on_schedule && h > 4 * path.nudge);
    if (is_free) path.nudge = std::min(path.nudge, least_nudge_);
  } else {
    path.wanted = h * std::max(growth, 0.1);
    if (h > path.nudge) path.wanted = std::max(path.wanted, path.nudge);
  }
  // A step that is lost in the rounding of the time counts for more.
  const int stall = before + h > before ? 1 : kMostStalls / 25;
  path.stalls = path.elapsed > (1 + kStalledShare) * before ? 0 : path.stalls + stall;
  path.is_done = path.is_done || path.stalls > kMostStalls;
}

// The block goes by its slowest path. Each change doubles the patience, so that a model between the
// two methods wastes little.
void Integrator::choose_method() {
  Index slowest = -1;
  double most = 0.0;
  for (Index p = 0; p < lanes_; ++p) {
    const double needed = paths_[p].is_done ? 0.0 : (span_ - paths_[p].elapsed) / paths_[p].wanted;
    if (needed <= most) continue;
    most = needed;
    slowest = p;
  }
  if (slowest < 0) return;
  const double scales = std::min(paths_[slowest].wanted, 2 * h_[slowest]) * rate(slowest);
  const double cost = steps_.implicit_cost();
  const bool is_stiff = is_implicit_ ? scales > cost : scales > kStiffStep && most > 8 * cost;
  doubts_ = is_stiff == is_implicit_ ? std::max(doubts_ - 1, 0) : doubts_ + 1;
  if (doubts_ < (is_implicit_ ? 2 * kFirstPatience : patience_)) return;
  if (is_implicit_) patience_ *= 2;
  is_implicit_ = !is_implicit_;
  doubts_ = 0;
}

int Integrator::follow(Matrix& block, Index lanes, double t, double span, double tolerance) {
  lanes_ = lanes;
  span_ = span;
  tolerance_ = tolerance;
  // The first is a little above the rounding of the time. The second sets the error of sliding
  // along a jump, which is of first order, and so is affordable only if it tightens slowly.
  least_nudge_ = 1e-13 * span + 1e-14 * std::abs(t);
  most_nudge_ = std::max(0.05 * span * std::pow(tolerance, 0.125), least_nudge_);
  const bool starts_at_pole =
      t == 0.0 && std::ranges::any_of(equations_.features, [](const Feature& f) {
        return f.kind == Feature::Kind::pole;
      });
  const double first_nudge = starts_at_pole ? kStepFromPole * span : least_nudge_;
  const double rounding = 8 * std::numeric_limits<double>::epsilon();
  steps_.start(block, lanes, t, {t + first_nudge / 16, t + span - rounding * (std::abs(t) + span)});
  peaks_.reshape(moving_, kLanes);
  std::fill_n(peaks_.data(), peaks_.size(), kSmallestSize / tolerance);
  rounding_.zero(moving_, kLanes);
  damping_.zero(moving_, kLanes);
  double scales = 0.0;
  for (Index p = 0; p < lanes; ++p) scales = std::max(scales, span * rate(p));
  is_implicit_ = scales > kStiffSpan * steps_.implicit_cost();
  doubts_ = 0;
  patience_ = kFirstPatience;
  for (Index p = 0; p < lanes; ++p) {
    paths_[p] = {0.0, is_implicit_ ? span : std::min(span, 1 / rate(p)), first_nudge};
    for (Index c = 0; c < moving_; ++c) {
      if (!std::isfinite(steps_.points()[c][p])) paths_[p].is_done = true;  // it ran away earlier
    }
  }

  const auto active = std::span(paths_).first(lanes);
  int attempt = 0;
  while (!std::ranges::all_of(active, &Path::is_done)) {
    if (++attempt > kMostAttempts) {
      throw SolverError("between t = " + text(t) + " and " + text(t + span) +
                        " a path changes too fast to follow in " + text(kMostAttempts) +
                        " steps; stop at an earlier time, or narrow the laws of its rates");
    }
    if (attempt % kRoundingPeriod == 0) measure_rounding();
    for (Index p = 0; p < lanes; ++p) h_[p] = paths_[p].is_done ? 0.0 : next_step(p);
    is_implicit_ ? steps_.try_implicit(h_) : steps_.try_explicit(h_);
    measure_errors();
    if (is_implicit_) reject_leaps();
    for (Index p = 0; p < lanes; ++p) {
      if (!paths_[p].is_done) conclude(p);
    }
    choose_method();
  }

  for (Index c = 0; c < moving_; ++c) {
    double* x = block[equations_.field[c].variable];
    std::copy_n(steps_.points()[c], lanes, x);
  }
  for (Index p = 0; p < lanes; ++p) {
    if (paths_[p].stalls > kMostStalls) block[fastest_variable(p)][p] = std::nan("");
  }
  return attempt;
}

int Integrator::fastest_variable(Index lane) const {
  Index fastest = 0;
  double most = 0.0;
  for (Index c = 0; c < moving_; ++c) {
    const double pace =
        std::abs(steps_.outlook()[c][lane]) / (std::abs(steps_.points()[c][lane]) + kSmallestSize);
    if (!std::isfinite(pace)) return equations_.field[c].variable;
    if (pace <= most) continue;
    most = pace;
    fastest = c;
  }
  return equations_.field[fastest].variable;
}

}  // namespace dgpc::detail
