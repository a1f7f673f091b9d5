// The Fokker-Planck equation on a grid, for models in which the noise reaches one or two states.
#pragma once

#include <vector>

#include "dgpc/law.hpp"
#include "dgpc/model.hpp"

namespace dgpc {

// The grid chooses its own box, elements and steps. Set fields by name: later releases may add
// more.
struct FokkerPlanck {
  int resolution = 8;         // how fine the grid is, from 4 to 16; it sets all the tolerances too
  std::vector<int> nodes{8};  // of the rule in each random parameter; the last entry repeats
  int moments = 2;            // the highest moment whose tails the box must hold
};

// The law at each of the increasing `times`, without an error estimate. If the last is infinite,
// its law is the invariant measure, and SolverError is thrown if there is none, or if the noise
// reaches two states.
std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const FokkerPlanck& method);

}  // namespace dgpc
