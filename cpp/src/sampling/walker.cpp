#include "sampling/walker.hpp"

#include <bit>
#include <utility>

#include "sampling/normals.hpp"

namespace dgpc::detail {

Walker::Walker(const Equations& equations, const Splitting& splitting, int halvings)
    : flows_(equations, splitting),
      noises_(count_of(equations.noises)),
      courant_((noises_ > 0 ? 1.6 : 0.5) / std::pow(2.0, halvings / 2.0)) {
  flows_.lanes = kLanes;
  for (const Component& c : splitting.drift) is_timed_ = is_timed_ || equations.graph[c.node].timed;
  const int absorbing = equations.absorbing();
  if (absorbing > 0) absorber_.emplace(equations, splitting.drift);
  if (absorbing < count_of(equations.boundaries)) reflector_.emplace(equations, splitting.drift);
  alive().fill(1.0);
}

void Walker::begin(double t) {
  drifted_ = time_ = t;
  if (absorber_) absorber_->begin(flows_.block, t);
}

void Walker::step(double t, double h, const double* normals, bool backwards, double heat) {
  time_ = t + h;
  if (absorber_ || reflector_) {
    if (!is_over()) bounded_step(t, h, normals, backwards, heat);
    drifted_ = time_;
    return;
  }
  if (noises_ > 0) drift_to(t + h / 2);
  kicks(t, h, normals, backwards, heat);
  // Two halves of the drift are taken as one, unless a jump in time may lie between them.
  if (is_timed_ || noises_ == 0) settle();
}

void Walker::bounded_step(double t, double h, const double* normals, bool backwards, double heat) {
  Matrix& block = flows_.block;
  const double variance = std::max(h * heat * heat, 1e-200);
  // The boundaries need a few more variates. Several normals, hashed, are a key that differs for
  // every block and step, and is as good as independent of any one of them.
  auto key = std::bit_cast<std::uint64_t>(t);
  for (Index p = 0; p < kLanes && noises_ > 0; p += 8) {
    key = hashed(key, std::bit_cast<std::uint64_t>(normals[p]));
  }
  if (reflector_) reflector_->open(block, t, h);
  if (absorber_) absorber_->open(block, t, h);
  drift_to(t + h / 2);
  if (reflector_) reflector_->before_kicks(block, t, h);
  if (absorber_) absorber_->before_kicks(block);
  kicks(t, h, normals, backwards, heat);
  if (reflector_) reflector_->after_kicks(block, t, h, variance, key);
  if (absorber_) absorber_->after_kicks(block);
  drift_to(t + h);
  if (reflector_) reflector_->close(block, t, h);
  if (absorber_) absorber_->close(block, variance, normals, ~key);
  work_ += (reflector_ ? reflector_->cost() : 0.0) + (absorber_ ? absorber_->take_work() : 0.0);
}

void Walker::kicks(double t, double h, const double* normals, bool backwards, double heat) {
  for (int k = 0; k < noises_ && heat > 0.0; ++k) {
    const int noise = backwards ? noises_ - 1 - k : k;
    kick(noise, t + h / 2, h * heat * heat, normals + noise * kLanes);
  }
}

void Walker::settle() { drift_to(time_); }

void Walker::drift_to(double t) {
  if (t > drifted_) flows_.drift(drifted_, t - drifted_, courant_);
  drifted_ = t;
}

void Walker::kick(int noise, double t, double variance, const double* normals) {
  const double root = std::sqrt(variance);
  const double* distances = flows_.edge_distances(noise, t);
  Increments increments;
  for (Index p = 0; p < kLanes; ++p) increments.values[p] = root * normals[p];
  for (Index p = 0; p < kLanes && distances != nullptr; ++p) {
    if (!EdgeRule::applies(distances[p], 4 * root, variance)) continue;
    // The larger normal gives the larger increment, so that nearby paths stay together.
    const EdgeRule edge(distances[p], variance);
    const double outward = edge.away > 0 ? normals[p] : -normals[p];
    increments.values[p] = normal_cdf(-outward) < edge.away_weight ? edge.away : edge.toward;
    increments.straight[p] = true;
    work_ += 40;
  }
  flows_.kick(noise, t, variance, increments);
  work_ += 2 * kLanes;
}

int Walker::runaway() const {
  for (int i = 0; i < flows_.block.rows(); ++i) {
    if (!std::isfinite(norm(flows_.block[i], kLanes))) return i;
  }
  return -1;
}

double Walker::take_work() { return flows_.take_work() + std::exchange(work_, 0.0); }

}  // namespace dgpc::detail
