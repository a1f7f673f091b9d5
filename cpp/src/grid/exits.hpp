// Where the absorbed paths of one line have stopped. All weights are shares of the whole line.
#pragma once

#include <vector>

#include "grid/extrapolation.hpp"

namespace dgpc::detail {

// A point mass in all the variables.
struct Stop {
  int fate;
  double weight;
  std::vector<double> values;
  bool is_node = false;  // of the Gauss rule of an element in time, whose nodes follow each other
};

// Mass that was found beyond a wall, at the start or after a jump. It has a law in the state.
struct Heap {
  int fate;
  std::vector<double> values;
  std::vector<Element> elements;
  Rule atoms;

  [[nodiscard]] double mass() const;
};

class Exits {
 public:
  // Takes what a step has absorbed. `before` is the instant at which the step began, and outflows
  // that follow each other within the time `merging` share one quadrature rule.
  void add(const Outflow& outflow, const Instant& before, double merging, Coefficients& model,
           Extrapolation& stepper, const ElementBasis& basis);
  void add(Heap heap) { heaps_.push_back(std::move(heap)); }
  // No later outflow is merged with an earlier one, since something has a kink at this time.
  void mark_break() { latest_.clear(); }

  // The probability of each of this many boundaries.
  [[nodiscard]] std::vector<double> chances(int absorbing) const;
  [[nodiscard]] const std::vector<Stop>& stops() const { return stops_; }
  [[nodiscard]] const std::vector<Heap>& heaps() const { return heaps_; }

 private:
  // The latest outflow through one boundary, and where its stops are.
  struct Latest {
    Outflow outflow;
    Instant before;
    int first;
  };

  std::vector<Stop> stops_;
  std::vector<Heap> heaps_;
  std::vector<Latest> latest_;
};

}  // namespace dgpc::detail
