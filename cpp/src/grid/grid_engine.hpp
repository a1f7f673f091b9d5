// Decides whether a grid can solve a model, and makes the engine for one random state or for two.
//
// Random parameters get a product of Gauss rules, and each node of that has a grid of its own.
// States that the noise does not reach are integrated alongside.
#pragma once

#include <memory>

#include "dgpc/fokker_planck.hpp"
#include "engine/engine.hpp"

namespace dgpc::detail {

// What error control needs to know before it runs a grid.
struct GridFit {
  int state = -1;        // the random state, or -1 if the grid cannot solve the model
  std::string obstacle;  // why it cannot
  int second = -1;       // the other random state, if there are two
  bool plain = false;    // with two states: the equations have no forcing, kinks or jumps
  double rate = 0.0;     // with two states: the fastest rate of the drift at the mean start
  // For each source with a rule of its own, the number of its points.
  std::vector<Index> ruled;
  Index groups = 1;  // the grids for each node of those rules, from sources of several variables
};

GridFit grid_fit(const Equations& equations, const Inputs& inputs);

// `times` are those that it will be advanced to. With one random state, advancing to infinity gives
// the invariant measure, or throws SolverError if there is none. An expectation needs no relative
// accuracy where it is below the share `faint` of its peak.
std::unique_ptr<Engine> make_grid_engine(const Setup& setup, const FokkerPlanck& method,
                                         const std::vector<double>& times, double faint = 0.0);

}  // namespace dgpc::detail
