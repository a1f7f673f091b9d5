// The first chaos of a run. Sources join it one at a time, each by a restart in the product of the
// two bases, so that no basis in all the sources at once is ever needed.
#pragma once

#include <functional>

#include "chaos/restart.hpp"
#include "engine/inputs.hpp"

namespace dgpc::detail {

// `admit` is told each number of directions before polynomials in them are made, and may throw.
std::shared_ptr<const ChaosLaw> starting_chaos(const Inputs& inputs, int degree,
                                               Restarter& restarter, Workers& workers,
                                               const std::function<void(int)>& admit);

}  // namespace dgpc::detail
