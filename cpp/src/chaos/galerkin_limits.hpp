// Checks of Galerkin settings, made before anything large is allocated.
#pragma once

#include "dgpc/methods.hpp"
#include "dgpc/multi_index.hpp"

namespace dgpc::detail {

// Returns its argument.
Galerkin validated(const Galerkin& method);

// The degree limit of each noise variable. Variable k * noises + j is mode k of noise j.
std::vector<int> mode_limits(const Galerkin& method, int noises);
int noise_degree(const Galerkin& method);

struct GalerkinSize {
  int noises;
  int directions;
  double expansions;
  double bank;
};

// Throws ModelError if the estimate of the memory exceeds the method's limit.
void require_room(const Galerkin& method, const GalerkinSize& size);

}  // namespace dgpc::detail
