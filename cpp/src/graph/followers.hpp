// States that only add up what the others do, such as a time spent above a limit or an exposure.
//
// Their equations are affine in themselves, and no other equation reads them. Their moments at a
// later time are then polynomials in their present values, of the same degree. A cell keeps those
// exactly however wide it is in such a state, so all the cuts can go across the other variables.
#pragma once

#include <vector>

#include "graph/equations.hpp"

namespace dgpc::detail {

// Marks the followers. There are none unless some other variable is `random`. A state that is
// watched or bounded is none either, since more than its moments is asked for.
std::vector<bool> followers(const Equations& equations, const std::vector<bool>& random);

}  // namespace dgpc::detail
