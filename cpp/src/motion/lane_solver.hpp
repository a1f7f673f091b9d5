// Solves kLanes linear systems with one sparse pattern at once, by Gaussian elimination.
//
// The fill-in is found once, so the elimination is a fixed list of operations on whole rows of
// lanes. There is no pivoting. The matrices are those of an implicit step, d I - h J, where a bad
// pivot only makes the step fail its error test, and a shorter step makes the diagonal dominant.
#pragma once

#include <utility>
#include <vector>

#include "numerics/matrix.hpp"

namespace dgpc::detail {

class LaneSolver {
 public:
  // `pattern` has the row and the column of each entry of J that is not always zero.
  LaneSolver(int size, const std::vector<std::pair<int, int>>& pattern);

  // Factors diagonal * I - h J, where `entries` has a row of lanes for each place of the pattern.
  void factor(double diagonal, const double* h, const double* entries, Index lanes);
  // Whether a lane's determinant is positive. If not, some mode grows too fast for the step.
  [[nodiscard]] bool is_positive(Index lane) const;
  // If not, every lane is positive.
  [[nodiscard]] bool has_negative_pivot(Index lanes) const;
  // Replaces the right-hand side, which has a row of lanes for each unknown, by the solution.
  void solve(double* x, Index lanes) const;

  // Multiplications for one lane.
  [[nodiscard]] double factor_cost() const { return operations_; }
  [[nodiscard]] double solve_cost() const { return count_of(columns_); }

 private:
  std::vector<int> starts_;     // of each row in columns_
  std::vector<int> columns_;    // increasing within each row
  std::vector<int> diagonals_;  // the place of each row's diagonal
  std::vector<int> places_;     // of the entries of the pattern
  std::vector<int> scatter_;    // the place of each column in the row being eliminated
  Matrix factors_;              // L and U, with the inverse of U's diagonal
  double operations_ = 0.0;
};

}  // namespace dgpc::detail
