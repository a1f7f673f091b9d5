// Orthonormal polynomials in the directions, without moments or a Gram matrix.
//
// Each polynomial is a direction times an earlier one, orthogonalised twice by modified
// Gram-Schmidt. It is dropped, with its descendants, if nothing is left of it. That handles point
// masses and conserved quantities.
#pragma once

#include "dgpc/multi_index.hpp"
#include "polynomials/state_basis.hpp"

namespace dgpc::detail {

// Multiplication by the directions, on vectors that stand for random variables.
class Multiplier {
 public:
  Multiplier() = default;
  Multiplier(const Multiplier&) = delete;
  Multiplier& operator=(const Multiplier&) = delete;
  virtual ~Multiplier() = default;

  virtual void multiply(int direction, const double* in, double* out) const = 0;
  // On every row. Only the symmetric part of the operator matters here.
  virtual void multiply_rows(int direction, const Matrix& rows, Matrix& out) const;
  // The work of one multiply().
  [[nodiscard]] virtual double cost() const = 0;
};

class LanczosRoute {
 public:
  // `one` is the unit vector of the constant.
  StateBasis build(const Multiplier& multiplier, const double* one, const Matrix& directions,
                   const MultiIndexSet& indices, Workers& workers);

  // The last polynomials, one in each column.
  [[nodiscard]] const Matrix& polynomials() const { return columns_; }

 private:
  Matrix rows_;
  Matrix columns_;
  std::vector<Matrix> products_;  // one for each thread
};

}  // namespace dgpc::detail
