#include "motion/mover.hpp"

#include "laws/point_law.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Domains are looked at about as often as a path can turn. Polls only need to be prompt.
constexpr double kStepsBetweenLooks = 6;
constexpr double kStepsBetweenPolls = 2000;
// Some paths take many steps in a stretch however short it is.
constexpr double kMostStretches = 512;
// The least work of following one coordinate through a stretch.
constexpr double kFollowingCost = 20.0;

}  // namespace

bool is_bounded(const Cloud& cloud) {
  return std::isfinite(norm(cloud.points.data(), cloud.points.size()));
}

void make_constant(Cloud& cloud, const std::vector<bool>& random) {
  for (Index i = 0; i < cloud.variables(); ++i) {
    if (random[i]) continue;
    double* x = cloud.points[i];
    std::fill_n(x, cloud.count(), weighted_mean(x, cloud.weights.data(), cloud.count(), 1.0));
  }
}

Mover::Mover(Equations& equations, DomainWatch& watch, Workers& workers)
    : equations_(equations),
      watch_(watch),
      workers_(workers),
      splitting_(equations),
      flows_(workers.size(), Flows(equations, splitting_)),
      guards_(equations.graph, equations.size(), watch.arguments()) {
  watch.forgive_roots_in_noise();
}

void Mover::load(Flows& flows, const Cloud& cloud, Index from) {
  flows.lanes = std::min(kLanes, cloud.count() - from);
  for (Index i = 0; i < cloud.variables(); ++i) {
    double* end = std::copy_n(cloud.points[i] + from, flows.lanes, flows.block[i]);
    std::fill(end, flows.block[i] + padded(flows.lanes), end[-1]);
  }
}

void Mover::store(const Flows& flows, Cloud& cloud, Index to) {
  for (Index i = 0; i < cloud.variables(); ++i) {
    std::copy_n(flows.block[i], flows.lanes, cloud.points[i] + to);
  }
}

void Mover::drift(Cloud& cloud, double t, double h, double courant) {
  for_each_block(cloud, [&](Flows& flows, Index from) {
    flows.drift(t, h, courant);
    store(flows, cloud, from);
  });
}

void Mover::follow(Cloud& cloud, double t, double end, double courant, Stretches& stretches) {
  const bool is_guarded = stretches.is_watched && !watch_.arguments().empty();
  const double aim = is_guarded ? kStepsBetweenLooks : kStepsBetweenPolls;
  const double horizon = std::max(stretches.horizon, end - t);
  if (stretches.length == 0.0) stretches.length = horizon / (is_guarded ? 64 : 16);
  std::vector<int> attempts((cloud.count() + kLanes - 1) / kLanes);
  while (t < end && cloud.count() > 0 && is_bounded(cloud)) {
    const bool is_last = t + 1.2 * stretches.length >= end || !(t + stretches.length > t);
    const double next = is_last ? end : t + stretches.length;
    const auto move = [&](Flows& flows, Index from) {
      attempts[from / kLanes] = flows.follow(t, next - t, courant);
      store(flows, cloud, from);
    };
    for_each_block(cloud, move, kFollowingCost);
    if (stretches.is_watched) check(cloud, next);
    const double fitting = (next - t) * aim / std::max(std::ranges::max(attempts), 1);
    stretches.length = std::max(std::clamp(fitting, stretches.length / 2, 4 * stretches.length),
                                horizon / kMostStretches);
    stretches.length = std::min(stretches.length, horizon / (is_guarded ? 16 : 1));
    t = next;
  }
}

void Mover::check(const Cloud& cloud, double t) {
  for (int i = 0; i < equations_.size(); ++i) {
    if (std::isfinite(norm(cloud.points[i], cloud.count()))) continue;
    throw SolverError("at t = " + text(t) + " a path of " + equations_.names[i] +
                      " ran away to infinity, or into a point where its equation is not finite; "
                      "check the equation, or stop at an earlier time");
  }
  const Index guards = std::ssize(watch_.arguments());
  if (guards == 0) return;
  arguments_.reshape(guards, cloud.count());
  Flows& flows = flows_[0];
  for (Index from = 0; from < cloud.count(); from += kLanes) {
    load(flows, cloud, from);
    const double* values = guards_(flows.block.data(), flows.lanes, t);
    for (Index g = 0; g < guards; ++g) {
      std::copy_n(values + g * kLanes, flows.lanes, arguments_[g] + from);
    }
  }
  for (int g = 0; g < guards; ++g) {
    watch_.observe(g, arguments_[g], cloud.weights.data(), cloud.count(), t);
  }
}

}  // namespace dgpc::detail
