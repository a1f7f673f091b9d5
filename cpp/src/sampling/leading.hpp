// The directions of the noise to which the states at the output times are most sensitive.
//
// Along each of 64 trial paths, the adjoint equation  dL/dt = -J' L  is solved backwards from what
// aims.hpp gives it to ask about. The gradient with respect
// to the increment of noise j in a step of length h is then  sqrt(h) L . V_j.  The directions are
// the leading singular vectors of these gradients. They only have to be orthonormal: if they are
// poor, a result is less accurate, and its error says so.
//
// Source: S. Liu and A. B. Owen, Preintegration via active subspace, 2023.
#pragma once

#include "numerics/workers.hpp"
#include "sampling/starts.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail {

// A row for each direction, of which there are at most `wanted`, and a column for each step and
// noise. `stops` are the places of the output times in the mesh.
Matrix leading_directions(Equations& equations, const Splitting& splitting, const Starts& starts,
                          const std::vector<double>& mesh, const std::vector<Index>& stops,
                          Index wanted, Workers& workers, bool is_implicit = false);

}  // namespace dgpc::detail
