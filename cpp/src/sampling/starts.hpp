// Draws the variables at the start, through the inverse distribution function of each source.
//
// A skewed or heavy-tailed source has much of its variance in values that are hardly ever drawn.
// Its points x, in standard deviations, are therefore drawn (1 + x^2) / 2 times as often as they
// occur, and weighted to make up for it. The square of x times its weight is then bounded.
//
// A rule that stands for a continuous law gives the chance of a condition only to within the weight
// of one point. Its distribution function may therefore be taken as linear between the points.
#pragma once

#include <vector>

#include "engine/inputs.hpp"

namespace dgpc::detail {

// Which tails are drawn more often. With none, every weight is one.
enum class Favour { none, heavy, skewed };

class Starts {
 public:
  // `continuous` lists the sources to draw between their points too.
  explicit Starts(const Inputs& inputs, Favour favour = Favour::none,
                  const std::vector<int>& continuous = {});

  [[nodiscard]] int sources() const { return count_of(tables_); }
  // Sets a column of the block to the offset, before the sources are added.
  void clear(Matrix& block, Index lane) const;
  // Adds the source's value at the probability `tail` from its lower end, or from its upper end if
  // `tail` is negative. Returns the factor for the path's weight.
  double add(int source, double tail, Matrix& block, Index lane) const;
  // Fills a block with the starts of the paths from `first` on, which are spread evenly and `heat`
  // times as widely as the model's. `alive` becomes 0 for those that are already absorbed, else 1.
  void stratify(Index first, double heat, Matrix& block, double* alive) const;
  // The point that `add` takes.
  [[nodiscard]] Index point_at(int source, double tail) const {
    return tables_[source].order[place_of(source, tail)];
  }
  [[nodiscard]] bool has_fates(int source) const { return tables_[source].has_fates; }
  // The boundary that has absorbed a point of a source, or kAlive.
  [[nodiscard]] int fate(int source, Index point) const;
  // Adds a given point of the source, and returns its own weight.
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
    bool has_fates = false;
    bool is_continuous = false;
  };

  [[nodiscard]] Index place_of(int source, double tail) const;

  Inputs inputs_;
  std::vector<Table> tables_;
};

}  // namespace dgpc::detail
