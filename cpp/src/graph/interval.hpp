// Interval arithmetic: bounds on expressions of time alone, over a whole stretch of time.
//
// Each operation maps bounds on its operands to bounds on its result. These may be too wide, by an
// amount that shrinks with the stretch, but apart from rounding they are never too narrow.
//
// Source: Moore, Kearfott and Cloud, Introduction to Interval Analysis (2009), chapters 2 and 5.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "graph/graph.hpp"

namespace dgpc::detail {

struct Interval {
  double low;
  double high;

  [[nodiscard]] double width() const { return low == high ? 0.0 : high - low; }
  [[nodiscard]] double middle() const { return low + (high - low) / 2; }
  // The largest and the smallest absolute value.
  [[nodiscard]] double largest() const { return std::max(-low, high); }
  [[nodiscard]] double smallest() const { return std::max({low, -high, 0.0}); }
  void include(double x) { *this = {std::min(low, x), std::max(high, x)}; }
};

class Bounds {
 public:
  // The roots must not depend on variables.
  Bounds(const Graph& graph, const std::vector<int>& roots);

  void evaluate(Interval times);
  // The bounds on a root from the last evaluation.
  [[nodiscard]] Interval operator[](std::size_t root) const { return values_[roots_[root]]; }
  // The first root at one time. This leaves the other roots unevaluated.
  double at(double t);
  // The size of the terms that were added to form the first root, which sets its rounding error.
  [[nodiscard]] double magnitude() const;

 private:
  struct Step {
    Op op;
    double value;
    std::vector<Term> terms;  // whose nodes are places in steps_
    TableView table;
  };

  [[nodiscard]] Interval bound(const Step& step, Interval times) const;

  std::vector<Step> steps_;
  std::vector<int> roots_;
  std::vector<std::shared_ptr<const Table>> tables_;  // which the steps point into
  std::vector<Interval> values_;
};

}  // namespace dgpc::detail
