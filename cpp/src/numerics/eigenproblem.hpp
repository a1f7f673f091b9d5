// The dense symmetric eigenproblem.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail {

// The unit eigenvectors as rows, by decreasing eigenvalue.
Matrix principal_axes(const Matrix& symmetric);

}  // namespace dgpc::detail
