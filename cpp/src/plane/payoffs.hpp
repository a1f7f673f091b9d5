// The expectations of the watched expressions, across their kinks and jumps.
//
// Each expression has a label, which is a sum of the signs of all that it switches on, and so is
// constant wherever the expression is smooth. Along each line of a grid, the places where the label
// changes are the breaks for `Smoothing`. What that gives is smooth from line to line, except where
// the order of the labels changes, as at a corner or a tangent. Those are the breaks across the
// lines. The result is one value for each node, so an expectation is a sum with the weights.
#pragma once

#include "plane/smoothing.hpp"

namespace dgpc::detail::plane {

class Payoffs {
 public:
  Payoffs(Equations& equations, Block& block);

  [[nodiscard]] int size() const { return count_of(payoffs_); }
  [[nodiscard]] bool reads(int k, int axis) const { return payoffs_[k].reads[axis]; }
  // Whether any of them has a kink or a jump in the state of this axis.
  [[nodiscard]] bool breaks_along(int axis) const;
  // The places of those kinks on one line.
  std::vector<double> breaks_on(int axis, const std::vector<double>& places, double other,
                                double t);

  // Row 2 k stands for expression k at each place, and the next row for its absolute value.
  const Matrix& values(const Layout& layout, double t);
  // The row of Tally::sums. Throws SolverError if an expression is not finite where the law is.
  std::vector<double> sums(const Patches& patches, double t);

 private:
  struct Payoff {
    Formulas value;
    Formulas label;
    std::array<bool, 2> reads;
    std::array<bool, 2> switches;  // whether the label reads each state
  };
  std::vector<Break> find(Payoff& payoff, int axis, const std::vector<double>& places, double other,
                          double t, double precision);
  int crossing_axis(Payoff& payoff, const Layout& layout, double t);
  Smoothing across_lines(Payoff& payoff, const Layout& layout, int inner, double t);
  void fill(Payoff& payoff, const Layout& layout, double t, Strided<double> rows);

  Block& block_;
  std::vector<Payoff> payoffs_;
  bool is_timed_ = false;
  Matrix latest_;
};

// The nodes that take one value on each side of a kink or a jump in `root`.
std::vector<int> switches_of(Graph& graph, int root);

}  // namespace dgpc::detail::plane
