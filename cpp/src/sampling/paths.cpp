#include "sampling/paths.hpp"

#include <numbers>

#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

class Sampler final : public Engine {
 public:
  Sampler(const Setup& setup, Index paths, std::uint64_t seed)
      : Engine(setup), mover_(equations_, watch_, workers_), paths_(setup.inputs, paths, seed) {
    // A model that absorbs goes to the engine of quasi.hpp, whose laws have fates.
    paths_.keep_inside(equations_, mover_.splitting());
    mover_.check(paths_.cloud(), time_);
  }

  void advance(double t) override {
    require_positive("the step", t - time_);
    paths_.step(mover_, time_, t - time_);
    workers_.charge(paths_.take_work());
    mover_.check(paths_.cloud(), t);
    time_ = t;
  }

  [[nodiscard]] LawPointer law() const override {
    return std::make_shared<const PointLaw>(paths_.cloud().points, paths_.cloud().weights);
  }

 private:
  Mover mover_;
  Paths paths_;
};

}  // namespace

Paths::Paths(const Inputs& inputs, Index count, std::uint64_t seed) {
  require_between("paths", static_cast<double>(count), 1, 1e10);
  cloud_.reshape(std::ssize(inputs.offset), count);
  std::ranges::fill(cloud_.weights, 1.0 / static_cast<double>(count));
  for (std::uint64_t chunk = 0; static_cast<Index>(chunk) * Mover::kChunk < count; ++chunk) {
    std::seed_seq sequence{seed, seed >> 32U, chunk};
    streams_.push_back({std::mt19937_64(sequence), {}});
  }
  for (Index i = 0; i < cloud_.variables(); ++i) {
    std::fill_n(cloud_.points[i], count, inputs.offset[i]);
  }
  for (const Source& source : inputs.sources) {
    const PointLaw& law = points_of(source);
    std::discrete_distribution<Index> draw(law.weights().begin(), law.weights().end());
    for (Index p = 0; p < count; ++p) {
      const Index drawn = draw(streams_[p / Mover::kChunk].bits);
      for (const auto& [variable, coordinate, weight] : source.loadings) {
        cloud_.points[variable][p] += weight * law.points()[coordinate][drawn];
      }
    }
  }
}

void Paths::keep_inside(const Equations& equations, const Splitting& splitting) {
  if (!equations.boundaries.empty()) walker_.emplace(equations, splitting);
}

void Paths::step_inside(Walker& walker, double t, double h) {
  Matrix normals(walker.noises(), kLanes);
  for (Index from = 0; from < cloud_.count(); from += kLanes) {
    const Index lanes = std::min(kLanes, cloud_.count() - from);
    for (Index i = 0; i < cloud_.variables(); ++i) {
      for (Index p = 0; p < kLanes; ++p) walker.block()[i][p] = cloud_.points[i][from + p % lanes];
    }
    Stream& stream = streams_[from / Mover::kChunk];
    std::generate_n(normals.data(), normals.size(), [&] { return stream.normal(stream.bits); });
    walker.alive().fill(1.0);
    walker.begin(t);
    walker.step(t, h, normals.data(), false);
    for (Index i = 0; i < cloud_.variables(); ++i) {
      std::copy_n(walker.block()[i], lanes, cloud_.points[i] + from);
    }
  }
}

void Paths::step(Mover& mover, double t, double h) {
  if (walker_) {
    step_inside(*walker_, t, h);
    return;
  }
  constexpr double courant = 1.0;
  const std::vector<Splitting::Kick>& kicks = mover.splitting().kicks;
  mover.for_each_block(cloud_, [&](Flows& flows, Index from) {
    Stream& stream = streams_[from / Mover::kChunk];
    flows.drift(t, h / 2, courant);
    for (const auto& [noise, share] : kicks) {
      const double part = share * h;
      const double root = std::sqrt(part);
      const double* distances = flows.edge_distances(noise, t + h / 2);
      Increments increments;
      for (Index p = 0; p < flows.lanes; ++p) {
        const double z = stream.normal(stream.bits);
        increments.values[p] = root * z;
        if (distances == nullptr || !EdgeRule::applies(distances[p], 4 * root, part)) continue;
        const EdgeRule edge(distances[p], part);
        const double uniform = std::erfc(z / std::numbers::sqrt2) / 2;
        increments.values[p] = uniform < edge.away_weight ? edge.away : edge.toward;
        increments.straight[p] = true;
      }
      flows.kick(noise, t + h / 2, part, increments);
    }
    flows.drift(t + h / 2, h / 2, courant);
    Mover::store(flows, cloud_, from);
  });
}

std::unique_ptr<Engine> make_sampler(const Setup& setup, Index paths, std::uint64_t seed) {
  return std::make_unique<Sampler>(setup, paths, seed);
}

}  // namespace dgpc::detail
