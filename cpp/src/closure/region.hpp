// Shows that a polynomial process keeps the arguments of its roots from going negative.
//
// The square of sqrt(v) is v only while v >= 0, so the moment equations are those of the model only
// if it stays there. A face x_i = e of a box is never crossed if the noise of x_i vanishes on it
// and the drift does not point outwards. The faces tried are zero and the zeros of the arguments,
// and interval arithmetic does the rest. A model that passes stays inside; one that fails may not.
#pragma once

#include <vector>

#include "closure/polynomial_form.hpp"

namespace dgpc::detail {

struct Extent {
  double low;
  double high;
};

// Widens `box`, which holds the states less their origins, to one that the model cannot leave with
// these coefficients. It returns whether every one of form.nonnegative is at least zero there.
bool stays_in_domain(const PolynomialForm& form, const double* coefficients,
                     std::vector<Extent>& box);

}  // namespace dgpc::detail
