// Linear equations of the form  leak_i u_i + sum_j rate_ij (u_i - u_j) = f_i,  with banded rates.
//
// Elimination keeps this form, so each pivot is found as the sum of its row's rates and leak, and
// never as a difference. A leak that is far below the rates, as for a rare exit, keeps its digits.
//
// Source: Grassmann, Taksar and Heyman, Regenerative analysis and steady state distributions for
// Markov chains, Operations Research 33 (1985).
#pragma once

#include <vector>

#include "numerics/matrix.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail::passage {

class RateBand {
 public:
  // Rates link unknowns that are at most `reach` apart.
  RateBand(Index size, Index reach);

  // The diagonal plays no part.
  double& rate(Index from, Index to) { return row(from)[to]; }
  double& leak(Index at) { return leaks_[at]; }

  // A set of unknowns that nothing leaves gets a leak, so its solution is zero where f is.
  void factor(Workers& workers);
  // These replace f by the solution.
  void solve(std::vector<double>& f) const;
  void solve_transposed(std::vector<double>& f) const;

 private:
  static constexpr Index kBlock = 16;

  double* row(Index i) { return data_.data() + reach_ + kBlock + i * stride_; }
  [[nodiscard]] const double* row(Index i) const {
    return data_.data() + reach_ + kBlock + i * stride_;
  }

  Index size_;
  Index reach_;
  Index stride_;
  Buffer data_;
  std::vector<double> leaks_;
  std::vector<double> pivots_;
};

}  // namespace dgpc::detail::passage
