// Removes 0/0 from products such as sin(x) / x and (25 - V) / (exp((25 - V) / 10) - 1).
//
// A factor that vanishes with its argument u is written as u times the quotient f(u) / u, which
// numerics/divided.hpp evaluates without cancellation. That is done only if u then cancels against
// another factor, so all other products stay as they were written.
#pragma once

#include <vector>

#include "graph/graph.hpp"

namespace dgpc::detail {

// Rewrites the factors of a product, and says whether it did. The new ones may need merging.
bool cancel_common_zeros(Graph& graph, std::vector<Term>& factors);

// Whether `roots` can bear the logarithm of `argument` at 0. That is so if it only occurs
// multiplied by a power of its argument, as in x log x, or if it depends on time alone and so is
// integrated.
bool log_may_reach_zero(const Graph& graph, const std::vector<int>& roots, int argument);

}  // namespace dgpc::detail
