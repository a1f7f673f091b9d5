// The uncorrelated combinations of the variables in which the next polynomials are built.
#pragma once

#include <vector>

#include "dgpc/methods.hpp"
#include "graph/equations.hpp"
#include "numerics/matrix.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

class Directions {
 public:
  Directions(const Equations& equations, const Galerkin& method);

  // `centred` holds the variables minus their means, in any orthonormal basis.
  //
  // Without compression they are whitened one after another, so that a variable which drives the
  // others stays a direction of its own: rotating it ruins heavy tails. With compression, random
  // parameters stay, and the leading principal components of the standardised rest join them.
  void find(const Matrix& centred, const Workers& workers);

  [[nodiscard]] const Matrix& vectors() const { return vectors_; }
  [[nodiscard]] int count() const { return static_cast<int>(vectors_.rows()); }
  [[nodiscard]] bool compresses() const { return components_ > 0 || tolerance_ > 0.0; }
  // The variables that never change.
  [[nodiscard]] const std::vector<int>& parameters() const { return parameters_; }

 private:
  void whiten(const Matrix& centred, const std::vector<int>& variables, const Workers& workers);
  void add_principal_components(const Matrix& centred, const Workers& workers);

  int components_;
  double tolerance_;
  std::vector<int> drivers_first_;
  std::vector<int> parameters_;
  Matrix vectors_;
};

}  // namespace dgpc::detail
