// Turns the leading directions among themselves, so that each gradient needs few of them.
//
// Singular vectors of about the same weight are an arbitrary mixture. Sobol points integrate a
// function of one or two coordinates far better than the same function of a mixture of ten. The
// rotation maximises the sum of the fourth powers of the gradients' components, a pair at a time.
//
// Source: J. O. Neuhaus and C. Wrigley, The quartimax method, 1954.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail {

// Both have a row for each vector. The directions are orthonormal, and stay so.
void align(Matrix& directions, const Matrix& gradients);

}  // namespace dgpc::detail
