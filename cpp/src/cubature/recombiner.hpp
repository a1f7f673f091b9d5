// Shrinks a cloud while keeping the moments of each of its cells.
//
// Polynomials say little about a law that spans decades. A wide input that no noise reaches is
// therefore replaced by its tame variable throughout. A state that has grown a long tail keeps its
// own moments, but its cells are laid out in its logarithm, or they would all go to the tail and
// leave the bulk as one.
//
// Source: Litterer and Lyons, High order recombination and an application to cubature on Wiener
// space, Annals of Applied Probability 22 (2012).
#pragma once

#include "cubature/cell_rule.hpp"
#include "cubature/partition.hpp"
#include "engine/tame.hpp"

namespace dgpc::detail {

class Recombiner {
 public:
  // The work is done with the variables in the given `order`, so that their numbering has no
  // influence on which points survive. There is one of `tamings` and of `uncut` for each variable.
  Recombiner(int degree, Index cells, std::vector<int> order, std::vector<Taming> tamings,
             const std::vector<bool>& uncut, Workers& workers);

  // `from` may be `to`. Its weights sum to one, and some may be zero.
  // The `images` of its points, if any, shape the cells too, and it is their moments that are kept.
  void operator()(const Cloud& from, Cloud& to, const Matrix* images = nullptr);

 private:
  const std::vector<Partition::Cell>& cut(Index small);
  Index drop_negligible(Index begin, Index count);

  int degree_;
  Index cells_;
  Index rank_ = 0;  // the most dimensions that a cell spanned last time
  std::vector<int> order_;
  std::vector<Taming> tamings_;
  std::vector<Index> tamed_;  // the rows of cloud_ that hold tame variables
  Workers& workers_;
  Cloud cloud_;
  Partition partition_;
  std::vector<double> means_;  // of the rows of cloud_
  std::vector<double> inverse_sds_;
  std::vector<CellRule> rules_;
  std::vector<Index> kept_;
  std::vector<Index> ranks_;
  std::vector<double> work_;
};

}  // namespace dgpc::detail
