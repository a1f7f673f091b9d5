// Positive functions on one short interval, held as polynomials in their logarithms.
//
// The linear equation y' = g - c y with g > 0 is solved for u = log y, which obeys
// u' = exp(log g - u) - c. So y may grow by any factor, and no digits cancel. The method is
// collocation at the Radau points, which damps a stiff c as the equation does.
//
// Source: Hairer and Wanner, Solving Ordinary Differential Equations II (1996), section IV.5.
#pragma once

#include <array>

namespace dgpc::detail::passage {

constexpr int kStages = 10;
// Values at the left end of a panel and at its Radau points, the last of which is the right end.
using Stages = std::array<double, kStages + 1>;

// The places of those points in [0, 1].
const Stages& stage_places();

// The Chebyshev coefficients of the polynomial through the values.
Stages chebyshev_series(const Stages& values);
// The size of the last two of them.
double series_tail(const Stages& values);
// The mean of that polynomial over the panel.
double stage_mean(const Stages& values);

double log_sum(double a, double b);

// Fills in u from u[0] over a panel of this width. Returns an estimate of the error in u, which is
// infinite if Newton's method failed. In that case u is still right to second order.
double collocate(Stages& u, const Stages& c, const Stages& log_g, double width, double tolerance);

// The logarithm of exp(sum) plus the integral of exp(u) from `low` to `high`. These are shares of
// the panel's width back from its right end, and `series` is that of u.
double add_integral(double sum, const Stages& series, double width, double low, double high);

}  // namespace dgpc::detail::passage
