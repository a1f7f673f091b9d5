// Exact moments, for models whose moment equations close.
#pragma once

#include <vector>

#include "dgpc/law.hpp"
#include "dgpc/model.hpp"

namespace dgpc {

// It suits a drift that is linear in the states with a noise covariance that is at most quadratic,
// and chains of such systems. Random parameters and time may enter in any way. Set fields by name.
struct ExactMoments {
  // The highest moments to hold. A Law gives NaN for higher ones, unless it is Gaussian for each
  // value of the random parameters, when it has them all.
  int order = 2;
  // Nodes for each random parameter, in the order of their declaration. The last entry repeats.
  std::vector<int> nodes{8};
  double memory_limit = 4e9;  // bytes
};

// The law at each of the increasing `times`. The last may be infinity, for the limit of long times.
// Throws ModelError if the moments do not close.
std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const ExactMoments& method, int threads = 1);

}  // namespace dgpc
