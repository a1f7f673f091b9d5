// Independent random paths, advanced by the same splitting as the cubature.
#pragma once

#include <cstdint>
#include <random>

#include "engine/engine.hpp"
#include "motion/mover.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail {

class Paths {
 public:
  Paths(const Inputs& inputs, Index count, std::uint64_t seed);

  // From now on the paths are reflected, and one that is absorbed takes the place of a survivor.
  // They then show where the survivors go. Both arguments must outlive it.
  void keep_inside(const Equations& equations, const Splitting& splitting);
  void step(Mover& mover, double t, double h);
  // That of the steps inside boundaries, which the mover does not count.
  double take_work() { return walker_ ? walker_->take_work() : 0.0; }
  void rewind(const Cloud& earlier) { cloud_ = earlier; }
  [[nodiscard]] const Cloud& cloud() const { return cloud_; }

 private:
  struct Stream {
    std::mt19937_64 bits;
    std::normal_distribution<double> normal;
  };
  void step_inside(Walker& walker, double t, double h);

  std::optional<Walker> walker_;
  Cloud cloud_;
  std::vector<Stream> streams_;  // one for each chunk, so that threads change nothing
};

std::unique_ptr<Engine> make_sampler(const Setup& setup, Index paths, std::uint64_t seed);

}  // namespace dgpc::detail
