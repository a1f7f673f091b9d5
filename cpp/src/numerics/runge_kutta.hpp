// Explicit Runge-Kutta methods in which each stage uses only the slope of the stage before it.
//
//   k_i = f(t + c_i h, x + c_i h k_{i-1}),    x(t + h) = x + h sum_i b_i k_i.
//
// Source: Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, section II.1.
#pragma once

#include <array>
#include <cstddef>
#include <span>

namespace dgpc::detail {

struct Stage {
  double node;    // c_i
  double weight;  // b_i
};

constexpr std::array<Stage, 4> kClassical{{{0, 1. / 6}, {0.5, 1. / 3}, {0.5, 1. / 3}, {1, 1. / 6}}};
constexpr std::array<Stage, 2> kHeun{{{0, 0.5}, {1, 0.5}}};

// One step, on storage that the caller owns. The slope of the first stage must be known already.
// gather(i, b) adds b times the latest slope to the result, and probe(c) finds the slope at node c.
template <class Gather, class Probe>
void runge_kutta_step(std::span<const Stage> stages, const Gather& gather, const Probe& probe) {
  for (std::size_t i = 0; i < stages.size(); ++i) {
    if (i > 0) probe(stages[i].node);
    gather(i, stages[i].weight);
  }
}

}  // namespace dgpc::detail
