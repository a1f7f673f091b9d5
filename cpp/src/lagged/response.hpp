// The response of x' = A x in time and in frequency, for a dense matrix A.
//
// A linear model has such a matrix itself, and a grid is reduced to one.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail::lagged {

// rows * exp(lag A) for each lag in turn, one below the other. No lag may be negative.
//
// A lag is a sum of powers of two and a small rest, which a Taylor series crosses. One chain of
// squarings then serves all the lags. It carries D = exp(h A) - 1 by D <- 2 D + D D, which keeps a
// slow rate beside a fast one.
Matrix relaxed(const Matrix& a, const Matrix& rows, const std::vector<double>& lags,
               Workers& workers);

// A with the signs of its growing eigenvalues reversed, which is -A sign(A). A projection of a grid
// has some, from the corners where the grid's weights are mere ripple, and they hold next to
// nothing. The sign comes from Newton's iteration, as in Higham, Functions of Matrices (2008),
// chapter 5.
Matrix stabilised(const Matrix& a, Workers& workers);

// With X = (i omega - A)^-1 B, a row for each frequency. It holds the diagonal of X X*, or, given a
// `form` G and a B of one column, the number X* G X.
//
// Elimination skips zeros. That keeps the relative accuracy of the tiny entries of X far along a
// chain of states, and makes a banded or a Hessenberg matrix cheap.
Matrix powers(const Matrix& a, const Matrix& b, const Matrix& form,
              const std::vector<double>& omega, Workers& workers);

}  // namespace dgpc::detail::lagged
