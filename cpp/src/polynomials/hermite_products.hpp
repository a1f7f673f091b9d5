// The public hermite_products(), for callers that must be able to stop it.
#pragma once

#include "dgpc/hermite.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

// Sorted by i, then j, then k.
std::vector<HermiteProduct> hermite_products(const MultiIndexSet& indices, Workers& workers);

}  // namespace dgpc::detail
