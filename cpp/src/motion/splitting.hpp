// Strang's splitting of one step: half the drift, each noise in turn, and half the drift again.
//
// A noise V moves a point along its flow for a random "time" w of variance h. Noises that do not
// commute run in a palindrome, which keeps the second order without any Levy area.
//
// A noise such as sqrt(x) vanishes at an edge of the domain, which its Stratonovich drift may
// cross. It is read in Ito's sense instead, and its step is a martingale that stays inside.
#pragma once

#include <vector>

#include "graph/equations.hpp"

namespace dgpc::detail {

struct Splitting {
  struct Noise {
    Field field;
    std::vector<int> bend;   // (V . grad) V on the components of V; empty for additive noise
    std::vector<int> edges;  // pairs: an argument a that V cannot drive below 0, and V . grad a
  };
  struct Kick {
    int noise;
    double share;  // of the step
  };

  explicit Splitting(Equations& equations);

  Field drift;
  int rate;  // of the drift
  std::vector<Noise> noises;
  std::vector<Kick> kicks;
};

}  // namespace dgpc::detail
