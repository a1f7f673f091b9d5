// The law that an autonomous model with one random state tends to, without stepping through time.
//
// With F(x) the integral of a / D, the invariant density is proportional to exp(F) / D. Paths are
// drawn to an end if the scale function, the integral of exp(-F), is finite there, and they then
// divide between two such ends in proportion to that function. Both integrals are taken element by
// element in logarithms, out to the ends of the model, so a well counts however high its barrier
// is.
//
// Source: Karlin and Taylor, A Second Course in Stochastic Processes (1981), chapter 15.
#pragma once

#include "grid/accuracy.hpp"
#include "grid/coefficients.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

// `start` holds sorted point masses. The result is a density in the form of Profile::points(), or
// masses at the ends, of which two depend on the start. Throws SolverError if there is no invariant
// measure with a finite variance, or if the noise dies somewhere that paths cross. The model's
// boundaries are ends too. The tails are kept down to a mass of the tolerance over `care`.
Rule invariant_measure(Coefficients& model, const Accuracy& accuracy, const ElementBasis& basis,
                       const Instant& when, const Rule& start, Workers& workers, double care = 1.0);

}  // namespace dgpc::detail
