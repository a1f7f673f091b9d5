// The small system that Arnoldi's process on the resolvent leaves, solved exactly in time.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail::plane {

// The coordinates in the first n vectors at each of some times, which are in units of the shift.
Matrix path_of(const Matrix& hessenberg, int n, const std::vector<double>& times, double length);

// The relative distance between two paths at one of their times.
double gap(const Matrix& path, const Matrix& earlier, int part);

}  // namespace dgpc::detail::plane
