// Expectations under a mixture of normal laws, to about the rounding of their moments.
//
// An expression f reads a normal vector X only through a few linear forms, such as x - 2y. These
// are made orthonormal under the covariance, which gives X = m + d_1 z_1 + ... + d_r z_r with
// independent standard normal z. The one form that the kinks and jumps of f read comes first. Their
// places along z_1 are found by interval arithmetic, and adaptive Gauss-Legendre panels run between
// them, far enough out for a probability of 1e-300. The other z take a Gauss-Hermite product rule.
//
// Source for integrating the kinked direction on its own: M. Griebel, F. Y. Kuo and I. H. Sloan,
// The smoothing effect of integration in R^d and the ANOVA decomposition, Math. Comp. 82 (2013).
#pragma once

#include "graph/equations.hpp"
#include "laws/moment_law.hpp"

namespace dgpc::detail {

// The table Tally::sums. Throws SolverError if the components are not normal, if an expression has
// kinks along two forms or reads too many, or if its integral does not converge.
Matrix normal_sums(const MomentLaw& law, const Equations& equations, double t);

// The law with the sums of the watched expressions, unless it has them already or is a chaos.
LawPointer with_watched(const LawPointer& law, const Equations& equations, double t);

}  // namespace dgpc::detail
