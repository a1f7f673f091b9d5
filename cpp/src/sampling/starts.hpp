// Draws the variables at the start, through the inverse distribution function of each source.
//
// A skewed or heavy-tailed source has much of its variance in values that are hardly ever drawn.
// Its points x, in standard deviations, are therefore drawn (1 + x^2) / 2 times as often as they
// occur, and weighted to make up for it. The square of x times its weight is then bounded.
#pragma once

#include <vector>

#include "engine/inputs.hpp"

namespace dgpc::detail {

class Starts {
 public:
  // With `favour_tails` false, every weight is one.
  Starts(const Inputs& inputs, bool favour_tails);

  [[nodiscard]] int sources() const { return count_of(tables_); }
  // Sets a column of the block to the offset, before the sources are added.
  void clear(Matrix& block, Index lane) const;
  // Adds the source's value at the probability `tail` from its lower end, or from its upper end if
  // `tail` is negative. Returns the factor for the path's weight.
  double add(int source, double tail, Matrix& block, Index lane) const;
  // The same for a given point of the source, whose own weight is returned.
  double add_point(int source, Index point, Matrix& block, Index lane) const;
  [[nodiscard]] Index points(int source) const {
    return points_of(inputs_.sources[source]).count();
  }

 private:
  struct Table {
    std::vector<Index> order;
    std::vector<double> below;  // the probability up to and including each point
    std::vector<double> above;  // the same from the other end
    std::vector<double> weights;
  };

  Inputs inputs_;
  std::vector<Table> tables_;
};

}  // namespace dgpc::detail
