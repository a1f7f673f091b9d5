// Cuts a cloud into cells, always across the principal axis of those with most mass and spread.
#pragma once

#include <utility>
#include <vector>

#include "motion/cloud.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

class Partition {
 public:
  struct Cell {
    Index begin = 0;
    Index end = 0;
    double score = 0.0;
    double mass = 0.0;  // zero if it cannot be cut
    [[nodiscard]] Index count() const { return end - begin; }
  };

  // No cut goes across the variables that are `uncut`.
  explicit Partition(std::vector<bool> uncut) : uncut_(std::move(uncut)) {}

  // Reorders the points so that each cell is a range. A cell of at most `small` points is not cut.
  // Distances are measured in standard deviations of the whole cloud. The last `by_mass` cuts go
  // to the heaviest cells, however narrow they are.
  const std::vector<Cell>& cut(Cloud& cloud, Index cells, Index by_mass, Index small,
                               Workers& workers);

  // Of the whole cloud. The inverse is zero for a variable that is constant.
  [[nodiscard]] const std::vector<double>& means() const { return means_; }
  [[nodiscard]] const std::vector<double>& inverse_sds() const { return inverse_sds_; }

 private:
  struct Scratch {
    Matrix covariance;
    Buffer image;
    Buffer values;
    std::vector<int> order;
  };

  void cut_best(Cloud& cloud, Index cells, double Cell::* merit, Index small, Workers& workers);
  void measure(const Cloud& cloud, Index cell, Index small, Scratch& scratch);
  void split(Cloud& cloud, Index cell, Index sibling, Scratch& scratch);

  std::vector<bool> uncut_;  // it repeats for the images of the variables
  std::vector<Cell> cells_;
  Matrix centres_;
  Matrix axes_;
  std::vector<double> means_;
  std::vector<double> inverse_sds_;
  std::vector<double> metric_;  // the same, but zero for a variable that is not cut
  std::vector<Index> chosen_;
  std::vector<Scratch> scratch_;
};

}  // namespace dgpc::detail
