// Polynomials P_k that are orthonormal under the law of the state, known by their recurrence
//
//   z_d P_p = sum_{j <= k} J_d[p][j] P_j,   where d = direction[k] and p = parent[k].
//
// The directions z_d are uncorrelated combinations of the variables, with mean 0 and variance 1.
// They are P_1 to P_D. No polynomial is ever written in monomials.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

struct StateBasis {
  std::vector<int> degree{0};  // never decreasing
  std::vector<int> direction{0};
  std::vector<int> parent{0};
  Matrix jacobi{0, 1};  // row d * size() + j is J_d[j][.] = E[z_d P_j P_.]

  [[nodiscard]] Index size() const { return std::ssize(degree); }
  [[nodiscard]] Index directions() const { return jacobi.rows() / size(); }
  [[nodiscard]] Index count_up_to(int top) const {
    return std::ranges::upper_bound(degree, top) - degree.begin();
  }
  // J_d[p][.] in the recurrence of P_k.
  [[nodiscard]] const double* recurrence(Index k) const {
    return jacobi[direction[k] * size() + parent[k]];
  }
  void add(int along, int from) {
    degree.push_back(degree[from] + 1);
    direction.push_back(along);
    parent.push_back(from);
  }
  [[nodiscard]] StateBasis truncated(int top) const;

  // A row (direction, parent) for each polynomial after the constant.
  [[nodiscard]] Matrix recipe() const;
  // Throws ModelError unless the two describe a basis.
  static StateBasis from_recipe(const Matrix& recipe, Matrix jacobi);
};

// The columns of a table of triple products.
constexpr Index slab_length(Index size) { return staggered(size * size); }

// triples[i][j * size + k] = E[P_i P_j P_k]. The J_d need not commute, so each entry comes from the
// recurrence of its lowest index and is copied to the other orders.
void triple_products(const StateBasis& basis, Matrix& triples, Workers& workers);

}  // namespace dgpc::detail
