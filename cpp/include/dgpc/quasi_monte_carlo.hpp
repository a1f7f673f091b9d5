// Sampling with scrambled Sobol points, for many states and for chaos.
#pragma once

#include <cstdint>
#include <vector>

#include "dgpc/law.hpp"
#include "dgpc/model.hpp"

namespace dgpc {

// Set fields by name: later releases may add more.
struct QuasiMonteCarlo {
  std::int64_t paths = 0;  // rounded up to a multiple of 64; a power of two is best
  double dt = 0.0;
  std::uint64_t seed = 0;
  // Cut each step in two this many times, keeping the noise, and run each path twice. The change
  // that this makes shows the bias of the step.
  int halvings = 0;
  int directions = 24;        // of the noise, that get Sobol points
  double memory_limit = 4e9;  // bytes
  // For a stiff model: take implicit steps, in which a fast state lacks its quick fluctuations.
  bool implicit = false;
  // If positive, cut the implicit steps into explicit ones of at most this length, keeping the
  // noise.
  double substep = 0.0;
  // If given, cut only one step in zooms[0], into zooms[1] pieces, one of those into zooms[2], ...
  std::vector<int> zooms{};
};

// The law of the paths at each of the increasing `times`. The directions depend on those times, so
// there is no Stepper. Solve with several seeds to see the error of sampling.
std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const QuasiMonteCarlo& method, int threads = 1);

}  // namespace dgpc
