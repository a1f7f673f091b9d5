// The rate of absorption, as the derivative of what has been absorbed.
//
// The absorbed mass is known at every point of the mesh. A polynomial through the five points
// nearest to a time gives the flux there, whatever the kind of the boundary. Error control chooses
// its own points instead, in _control/sample_fluxes.py.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail {

// Sets the fluxes at mesh[place]. Row g of `masses` has what group g lost in each
// step to the first boundary, then to the second, and so on. Each is multiplied by `factor`.
void find_fluxes(const Matrix& masses, double factor, const std::vector<double>& mesh, Index place,
                 Matrix& fluxes);

}  // namespace dgpc::detail
