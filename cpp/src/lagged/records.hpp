// Averages over time along one block of long paths.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"

namespace dgpc::detail::lagged {

// A record has a row for each time, which holds kLanes values of each state in turn.

// Adds the mean of each state over the paths and the times.
void mean_values(const Matrix& record, double* out);

// For each lag, in steps, the mean of x[i](s) x[j](s + lag) over the paths and over every
// `stride`-th time s. Between steps the later value is that of a cubic through four of them, none
// of which lies before s, since the covariance has a kink there.
void mean_products(const Matrix& record, const std::vector<double>& lags, Index stride,
                   double* out);

// For each state, the mean over the paths of |sum of taper(s) x(s) exp(-2 pi i k s / n)|^2 for
// k from 0 to n / 2. The number of times n must be a power of two.
void mean_periodograms(const Matrix& record, const std::vector<double>& taper, double* out);

}  // namespace dgpc::detail::lagged
