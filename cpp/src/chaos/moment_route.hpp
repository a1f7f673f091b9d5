// Orthonormal polynomials from mixed moments, as in Ozen and Bal's paper.
//
// Moments up to three times the degree come from repeated projected products. They need not belong
// to any measure, so the Gram matrix can stop being positive definite.
#pragma once

#include "chaos/lanczos_route.hpp"

namespace dgpc::detail {

// Also gives the triple products, and the polynomials as the columns of `polynomials`. The
// constant is the first unit vector. Throws SolverError at a negative pivot.
StateBasis build_from_moments(const Multiplier& multiplier, Index length,
                              const MultiIndexSet& indices, Matrix& triples, Matrix& polynomials,
                              Workers& workers);

}  // namespace dgpc::detail
