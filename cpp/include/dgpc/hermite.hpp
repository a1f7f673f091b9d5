// Products of orthonormal Hermite polynomials:  H_i H_j = sum_k E[H_i H_j H_k] H_k.
#pragma once

#include <vector>

#include "dgpc/multi_index.hpp"

namespace dgpc {

struct HermiteProduct {
  int i;
  int j;
  int k;
  double value;  // E[H_i H_j H_k]
};

// Every non-zero triple within `indices`, in all its orders. The cost follows their number.
std::vector<HermiteProduct> hermite_products(const MultiIndexSet& indices);

}  // namespace dgpc
