// First passage without noise: the one path is followed until it meets a boundary.
//
// The steps are those of the classical Runge-Kutta method, each taken whole and in two halves to
// estimate its error, and they end at the landmarks of the forcing. The time of a crossing is found
// by bisection on the length of the last step.
//
// Source: Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, sections II.4 and
// II.6.
#pragma once

#include "numerics/workers.hpp"
#include "passage/reduction.hpp"

namespace dgpc::detail::passage {

// For a model without reflecting boundaries. Writes one entry of `exits` for each boundary.
// Throws SolverError if the path neither exits, rests nor runs away in time.
void exits_in_flight(const Reduction& reduction, const std::vector<double>& values, int level,
                     const Poll& poll, Exit* exits);

}  // namespace dgpc::detail::passage
