// The rate of absorption, as the derivative of what has been absorbed.
//
// The absorbed mass is known at every point of the mesh. A polynomial through the five points
// nearest to a time gives the flux there, whatever the kind of the boundary. Halving the steps by a
// bridge leaves those points as they are, which keeps two runs close, but hides the polynomial's
// own error from their difference. Its last terms in Newton's form show that error instead.
#pragma once

#include "laws/tally.hpp"

namespace dgpc::detail {

// Sets the fluxes at mesh[place] and their changes. Row g of `masses` has what group g lost in each
// step to the first boundary, then to the second, and so on. Each is multiplied by `factor`.
void find_fluxes(const Matrix& masses, double factor, const std::vector<double>& mesh, Index place,
                 Tally& tally);

}  // namespace dgpc::detail
