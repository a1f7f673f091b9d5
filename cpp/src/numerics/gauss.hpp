// Gauss rules from the Lanczos process.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"

namespace dgpc::detail {

struct Rule {
  std::vector<double> nodes;
  std::vector<double> weights;
};

// The n-point rules of the standard normal law and of the uniform law on [-1, 1].
Rule gauss_hermite(int n);
Rule gauss_legendre(int n);

// Tridiagonalises multiplication by a random variable, starting from the constant. The rows of
// basis() are then its orthonormal polynomials. Reuse an instance to avoid allocation.
class Lanczos {
 public:
  static constexpr int kMaxSteps = 64;

  // multiply(in, out) acts on vectors of length n, and `one` is the unit vector of the constant.
  // The process ends early when the variable takes no further values.
  template <class Multiply>
  void run(const double* one, Index n, int steps, const Multiply& multiply) {
    signs_.clear();
    iterate(one, n, steps, multiply);
  }

  // The same for a discrete law; `weights` need not sum to one. If some are negative, the process
  // also ends where no law has their moments.
  void run(const double* values, const double* weights, Index n, int steps);

  [[nodiscard]] int size() const { return count_of(diagonal_); }
  [[nodiscard]] const Matrix& basis() const { return basis_; }
  // The squared length of the projection of v on basis().
  [[nodiscard]] double squared_projection(const double* v) const;

  // Diagonalises the result. Column j of eigenvectors() belongs to node j of the rule, which
  // increases. Nodes are NaN if the variable was not finite.
  const Rule& rule();
  [[nodiscard]] const Matrix& eigenvectors() const { return eigenvectors_; }
  // The lowest (side = -1) or highest (+1) node, to a few per cent and much more cheaply.
  [[nodiscard]] double extreme_node(int side) const;

 private:
  template <class Multiply>
  void iterate(const double* one, Index n, int steps, const Multiply& multiply) {
    steps = std::min(steps, kMaxSteps);
    basis_.reshape(steps + 1, n);
    std::copy_n(one, n, basis_[0]);
    diagonal_.clear();
    off_diagonal_.clear();
    for (int k = 0; k < steps; ++k) {
      multiply(basis_[k], basis_[k + 1]);
      if (!extend(k + 1 == steps)) break;
    }
  }
  bool extend(bool last);
  [[nodiscard]] double inner(const double* u, const double* v) const;

  Matrix basis_;
  std::vector<double> diagonal_;
  std::vector<double> off_diagonal_;
  Buffer roots_;
  Buffer signs_;  // of the weights, if any is negative
  Rule rule_;
  Matrix eigenvectors_;
};

}  // namespace dgpc::detail
