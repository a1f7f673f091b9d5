// A law held as polynomial chaos: each variable is a combination of orthonormal polynomials.
#pragma once

#include "laws/law_data.hpp"
#include "polynomials/state_basis.hpp"

namespace dgpc::detail {

class ChaosLaw final : public LawData {
 public:
  // `coefficients` has a row for each variable and a column for each polynomial.
  ChaosLaw(Matrix coefficients, StateBasis basis);

  [[nodiscard]] const Matrix& coefficients() const { return coefficients_; }
  [[nodiscard]] const StateBasis& basis() const { return basis_; }
  // Runs the Lanczos process on a variable minus its mean.
  void tridiagonalise(int variable, int steps, Lanczos& lanczos) const;

  [[nodiscard]] int size() const override { return static_cast<int>(coefficients_.rows()); }
  [[nodiscard]] double mean(int variable) const override { return coefficients_[variable][0]; }
  [[nodiscard]] double covariance(int first, int second) const override;
  [[nodiscard]] double central_moment(const std::vector<int>& factors) const override;
  [[nodiscard]] Rule rule(const Graph& graph, int node, double t, int nodes) const override;
  [[nodiscard]] double explained_variance(int variable, int given, int degree) const override;

 private:
  // out = (variable - its mean) * in.
  void multiply(int variable, const double* in, double* out) const;

  Matrix coefficients_;
  StateBasis basis_;
};

}  // namespace dgpc::detail
