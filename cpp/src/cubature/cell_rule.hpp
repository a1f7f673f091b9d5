// Replaces the points of one cell by fewer that have the same moments up to a degree.
//
// Points on a line become a Gauss rule. Others keep a subset with new positive weights, by
// Caratheodory's reduction. One instance serves one thread.
#pragma once

#include <map>
#include <utility>
#include <vector>

#include "motion/cloud.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {

class CellRule {
 public:
  // The variables `tamed` are the asinh of something, whose mean and variance a subset keeps too.
  CellRule(int degree, std::vector<Index> tamed) : degree_(degree), tamed_(std::move(tamed)) {}

  // The most points that it keeps of a cell which spans `rank` dimensions.
  static double most_points(Index rank, int degree, bool has_images = false);

  // The points kept come first in the range. Returns their number. `has_images` says that the
  // second half of the variables is an image of the first, which then keeps only degree two.
  Index reduce(Cloud& cloud, Index begin, Index count, bool has_images);
  // Of the last reduction.
  [[nodiscard]] double work() const { return work_; }
  [[nodiscard]] Index rank() const { return rank_; }

 private:
  struct Monomials {
    std::vector<int> parent;
    std::vector<int> variable;
  };

  Index whiten(const Cloud& cloud, Index begin, Index count, Index first, Index last, Index row);
  Index gauss_rule(Cloud& cloud, Index begin, Index count);
  Index subset(Cloud& cloud, Index begin, Index count, Index rank, bool has_images);
  void add_raw_moments(const Cloud& cloud, Index begin, Index row);
  const Monomials& monomials(Index rank, bool has_images);

  int degree_;
  std::vector<Index> tamed_;
  std::map<std::pair<Index, bool>, Monomials> monomials_;
  std::vector<double> means_;
  double mass_ = 0.0;
  Matrix white_;
  Matrix batch_;
  Matrix table_;
  Buffer factors_;
  Buffer reals_;
  std::vector<Index> indices_;
  std::vector<Index> members_;
  Lanczos lanczos_;
  double work_ = 0.0;
  Index rank_ = 0;
};

}  // namespace dgpc::detail
