// Evaluates expressions at places in the two states, with the other variables held.
#pragma once

#include <vector>

#include "engine/slices.hpp"
#include "graph/program.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail::plane {

struct Formulas {
  Formulas(const Equations& equations, const std::vector<int>& roots)
      : count(count_of(roots)), evaluator(equations.graph, equations.size(), roots) {}

  int count;
  Evaluator evaluator;
};

class Block {
 public:
  Block(int variables, States states, Workers& workers)
      : states_(states), lanes_(variables, kLanes), workers_(workers) {}

  // Sets the variables other than the two states.
  void hold(const std::vector<double>& values) {
    for (Index i = 0; i < lanes_.rows(); ++i) std::fill_n(lanes_[i], kLanes, values[i]);
  }

  // A row for each formula, and a column for each place.
  Matrix run(Formulas& formulas, const std::vector<Pair>& places, double t) {
    const Index count = std::ssize(places);
    const double each = formulas.evaluator.cost() + 2.0 * formulas.count;
    workers_.charge(200 + static_cast<double>(count) * each);
    Matrix rows(formulas.count, count);
    for (Index from = 0; from < count; from += kLanes) {
      const Index used = std::min(kLanes, count - from);
      for (int a = 0; a < 2; ++a) {
        double* lanes = lanes_[states_[a]];
        for (Index i = 0; i < used; ++i) lanes[i] = places[from + i][a];
      }
      const double* values = formulas.evaluator(lanes_.data(), used, t);
      for (int k = 0; k < formulas.count; ++k) {
        std::copy_n(values + k * kLanes, used, rows[k] + from);
      }
    }
    return rows;
  }

  [[nodiscard]] States states() const { return states_; }
  [[nodiscard]] Workers& workers() const { return workers_; }

 private:
  States states_;
  Matrix lanes_;
  Workers& workers_;
};

// The place with x along `axis`, and y along the other.
inline Pair pair_of(int axis, double x, double y) { return axis == 0 ? Pair{x, y} : Pair{y, x}; }

// Side 0 of an axis is the lower one.
inline double outwards(int side) { return side == 0 ? -1.0 : 1.0; }

}  // namespace dgpc::detail::plane
