// Shrinks a cloud while keeping the moments of each of its cells.
#pragma once

#include "cubature/cell_rule.hpp"
#include "cubature/partition.hpp"

namespace dgpc::detail {

class Recombiner {
 public:
  // The work is done with the variables in the given `order`, so that their numbering has no
  // influence on which points survive.
  Recombiner(int degree, Index cells, std::vector<int> order, Workers& workers);

  // `from` may be `to`. Its weights sum to one, and some may be zero.
  // The `images` of its points, if any, shape the cells too, and it is their moments that are kept.
  void operator()(const Cloud& from, Cloud& to, const Matrix* images = nullptr);

 private:
  Index drop_negligible(Index begin, Index count);

  int degree_;
  Index cells_;
  Index rank_ = 0;  // the most dimensions that a cell spanned last time
  std::vector<int> order_;
  Workers& workers_;
  Cloud cloud_;
  Partition partition_;
  std::vector<CellRule> rules_;
  std::vector<Index> kept_;
  std::vector<Index> ranks_;
  std::vector<double> work_;
};

}  // namespace dgpc::detail
