// Strang's splitting of one step: half the drift, each noise in turn, and half the drift again.
//
// A noise V moves a point along its flow for a random "time" w of variance h. Noises that do not
// commute run in a palindrome, which keeps the second order without any Levy area.
//
// A noise such as sqrt(x) vanishes at an edge of the domain, which its Stratonovich drift may
// cross. It is read in Ito's sense instead, and its step is a martingale that stays inside.
//
// Source: Ninomiya and Victoir, Weak approximation of stochastic differential equations and
// application to derivative pricing, Applied Mathematical Finance 15 (2008).
#pragma once

#include <vector>

#include "graph/equations.hpp"
#include "motion/edges.hpp"

namespace dgpc::detail {

struct Splitting {
  struct Noise {
    Field field;
    std::vector<int> bend;  // (V . grad) V on the components of V; empty for additive noise
    Edges edges;
    Poles poles;
  };
  struct Kick {
    int noise;
    double share;  // of the step
  };

  explicit Splitting(Equations& equations);

  Field drift;
  int rate;              // of the drift
  bool needs_own_steps;  // see has_hidden_features
  std::vector<Noise> noises;
  std::vector<Kick> kicks;
};

}  // namespace dgpc::detail
