#include "motion/mover.hpp"

#include "laws/point_law.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {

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
      guards_(equations.graph, equations.size(), watch.arguments()) {}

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

void Mover::check(const Cloud& cloud, double t) {
  for (int i = 0; i < equations_.size(); ++i) {
    if (std::isfinite(norm(cloud.points[i], cloud.count()))) continue;
    throw SolverError("at t = " + text(t) + " a path of " + equations_.names[i] +
                      " ran away to infinity; if the model should not explode, lower dt, and "
                      "otherwise stop at an earlier time");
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
