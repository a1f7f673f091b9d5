// The linear equations m' = G(t) m that the moments of a polynomial process obey.
//
// Each state is split as x = origin + u + y. The path u follows the drift without noise, and the
// deviation y is the rest. By Ito's formula, for a product f of the u's and the y's,
//
//   d E[f] / dt = E[ b(u) . grad_u f + (b(u + y) - b(u)) . grad_y f + a(u + y) : hess_y f / 2 ],
//
// and the right side is a combination of other such moments. Unlike raw moments, these give a
// small variance beside a large mean without cancellation. Unlike central moments, they keep G
// constant when the model is. With a linear drift, u is the mean and the two coincide.
#pragma once

#include <map>
#include <vector>

#include "closure/polynomial_form.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {

// A square matrix by rows. Entry e is `factor` times one of the form's coefficients, and several
// entries may share a place.
struct SparsePattern {
  struct Entry {
    int column;
    int coefficient;
    double factor;
  };
  std::vector<Entry> entries;
  std::vector<int> first{0};  // Row i has the entries from first[i] up to first[i + 1].

  [[nodiscard]] int size() const { return count_of(first) - 1; }
  // The value of each entry.
  void fill(const double* coefficients, std::vector<double>& values) const;
  [[nodiscard]] Matrix dense(const std::vector<double>& values) const;
  // A bound on the spectral radius, at least 1 / span, that hardly depends on the states' units.
  [[nodiscard]] double rate(const std::vector<double>& values, double span) const;
};

struct MomentOperator {
  // With n variables, factor i of a moment is u_i and factor n + i is y_i. The first moment is the
  // constant 1.
  std::vector<Factors> moments;
  std::map<Factors, int> numbers;
  SparsePattern matrix;
  // Groups of moments that feed each other. A group reads only itself and earlier groups.
  std::vector<std::vector<int>> blocks;
};

// The equations for the paths u, for the moments of y up to `order`, and for all that those read.
// Where the joint moments would number over 20,000, those above order two are each state's own.
// Throws SolverError if they are too many.
MomentOperator moment_operator(const PolynomialForm& form, int order);

// A and Q in C' = A C + C A' + Q, over the varying states, for a form that has that equation.
struct LyapunovOperator {
  SparsePattern drift;
  SparsePattern noise;
};
LyapunovOperator lyapunov_operator(const PolynomialForm& form);

}  // namespace dgpc::detail
