// First passage of one state, by one sweep along the line for each exit.
//
// Let T be the time at which dx = a dt + sqrt(2 D) dW reaches the level b above its start x. The
// logarithm of E[exp(-s T); that exit] is minus the integral from x to b of a function w that obeys
// D (w' + w^2) + a w = s. Its powers of s give three positive functions r, m and v with
//
//   r' = 1 + (a / D) r,    m' = 1 / D - c m,    v' = 2 m^2 - c v,    where c = a / D + 2 / r.
//
// The integrals from x to b of 1 / r, m and v are minus the logarithm of the exit's probability,
// and the mean and the variance of T given that exit. These are the scale and speed integrals of
// the backward equation, in a form without differences. The equations start at the far end of the
// chart and are solved in logarithms, so neither a rare exit nor a faint noise loses digits.
//
// Source: Karlin and Taylor, A Second Course in Stochastic Processes (1981), sections 15.3
// and 15.9.
#pragma once

#include <span>

#include "passage/chart.hpp"

namespace dgpc::detail::passage {

// Writes a row of `exits` for each start, with a column for each absorbing boundary. `values` holds
// the parameters. Returns the doubts.
unsigned exits_on_line(const Reduction& reduction, Terrain& terrain, std::vector<double> values,
                       std::span<const double> starts, int level, const Poll& poll, Exit* exits);

}  // namespace dgpc::detail::passage
