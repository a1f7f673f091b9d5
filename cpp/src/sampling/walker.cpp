#include "sampling/walker.hpp"

#include <bit>
#include <utility>

#include "sampling/crossings.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

// A kick that leaves less than this share of a variable was meant to end on zero.
constexpr double kLanded = 1e-7;

// Several normals, hashed, are a key for further variates. It differs for every block and step, and
// is as good as independent of any one of them.
std::uint64_t key_from(double t, const double* normals) {
  auto key = std::bit_cast<std::uint64_t>(t);
  for (Index p = 0; p < kLanes; p += 8) key = hashed(key, std::bit_cast<std::uint64_t>(normals[p]));
  return key;
}

// EdgeRule only brings a path ever closer to an edge. A smooth statistic cannot tell, but the
// chance of x <= 0 can. Such a noise takes a BesselStep near its edge, whose index is returned, and
// the others get zero. That step would leave no noise to a variable that outlives the edge.
std::vector<double> bessel_indices(const Equations& equations, const Splitting& splitting) {
  const Graph& graph = equations.graph;
  std::vector<int> jumps = graph.reachable(equations.watched);
  std::erase_if(jumps, [&](int id) { return !graph.jumps(id); });
  const std::vector<int> read = graph.variables_in(jumps);
  std::vector<double> indices;
  for (const Splitting::Noise& noise : splitting.noises) {
    const Edges& edges = noise.edges;
    const std::vector<int> dying = graph.variables_in(edges.nodes);
    const bool all_die =
        std::ranges::count(edges.roles, Edges::Role::dies) == std::ssize(edges.roles);
    const bool is_read = std::ranges::find_first_of(dying, read) != dying.end();
    indices.push_back(is_read && (all_die || !edges.is_clipped) ? std::ranges::min(edges.shrinks)
                                                                : 0.0);
  }
  return indices;
}

}  // namespace

Walker::Walker(const Equations& equations, const Splitting& splitting, int halvings)
    : flows_(equations, splitting),
      bessel_indices_(bessel_indices(equations, splitting)),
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
  const std::uint64_t key = noises_ > 0 ? key_from(t, normals) : 0;
  if (reflector_) reflector_->open(block, t, h);
  if (absorber_) absorber_->open(block, t, h);
  drift_to(t + h / 2);
  if (reflector_) reflector_->before_kicks(block, t, h);
  if (absorber_) absorber_->before_kicks(block);
  kicks(t, h, normals, backwards, heat);
  if (reflector_) reflector_->after_kicks(block, t, h, variance, key);
  if (absorber_) absorber_->after_kicks(block, variance, normals, ~key);
  drift_to(t + h);
  if (reflector_) reflector_->close(block, t, h);
  if (absorber_) absorber_->close(block);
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
  const double index = bessel_indices_[noise];
  const double* distances = flows_.edge_distances(noise, t, index > 0);
  Increments increments;
  for (Index p = 0; p < kLanes; ++p) increments.values[p] = root * normals[p];
  const bool is_exact = increments.is_final = index > 0;
  const std::uint64_t key = is_exact ? key_from(-t, normals) : 0;
  for (Index p = 0; p < kLanes && distances != nullptr; ++p) {
    if (!EdgeRule::applies(distances[p], 4 * root, variance)) continue;
    // The larger normal gives the larger increment, so that nearby paths stay together.
    const double outward = std::signbit(distances[p]) ? -normals[p] : normals[p];
    increments.straight[p] = true;
    if (is_exact) {
      const BesselStep step(2 * std::abs(distances[p]) / root, index, outward, hashed(key, p));
      increments.values[p] = distances[p] / index * (std::pow(step.ratio, 2 * index) - 1);
      work_ += 200;
    } else {
      const EdgeRule edge(distances[p], variance);
      increments.values[p] = normal_cdf(-outward) < edge.away_weight ? edge.away : edge.toward;
      work_ += 40;
    }
  }
  if (is_exact) unkicked_ = flows_.block;
  flows_.kick(noise, t, variance, increments);
  if (is_exact) land_on_edges();
  work_ += 2 * kLanes;
}

void Walker::land_on_edges() {
  double* x = flows_.block.data();
  for (Index i = 0; i < unkicked_.size(); ++i) {
    x[i] = std::abs(x[i]) < kLanded * std::abs(unkicked_.data()[i]) ? 0.0 : x[i];
  }
}

int Walker::runaway() const {
  for (int i = 0; i < flows_.block.rows(); ++i) {
    if (!std::isfinite(norm(flows_.block[i], kLanes))) return i;
  }
  return -1;
}

double Walker::take_work() { return flows_.take_work() + std::exchange(work_, 0.0); }

}  // namespace dgpc::detail
