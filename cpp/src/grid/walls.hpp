// The boundaries of a model with one random state. On each side only the innermost one acts, and
// that one is called the wall.
#pragma once

#include <vector>

#include "graph/equations.hpp"
#include "graph/interval.hpp"
#include "graph/program.hpp"
#include "grid/profile.hpp"

namespace dgpc::detail {

class Walls {
 public:
  explicit Walls(const Equations& equations);

  [[nodiscard]] bool empty() const { return boundaries_.empty(); }
  // Whether any level depends on time.
  [[nodiscard]] bool any_timed() const { return std::ranges::count(timed_, true) > 0; }
  // `values` has those of all variables. Throws SolverError if the level is not a number.
  double level(int number, const std::vector<double>& values, double time);

  // The walls at one instant. Where levels tie, the first boundary wins, so absorption does.
  WallPair at(const std::vector<double>& values, double time);
  // Those that act throughout a stretch in which no level jumps or overtakes another, with their
  // levels at its start.
  WallPair during(const std::vector<double>& values, Interval times);
  // Moves walls on to the end of a step, without any jump that happens just then.
  void carry(WallPair& walls, const std::vector<double>& values, Interval step);
  // How far a wall gets from its level within a step, downwards and upwards.
  Interval sweep(const Wall& wall, const std::vector<double>& values, Interval step);

 private:
  std::vector<Boundary> boundaries_;
  std::vector<bool> timed_;
  Evaluator levels_;
  Matrix block_;
};

// The time t, kept just inside a step. A level that jumps at an end is seen from the step's side.
double within(double t, Interval step);

}  // namespace dgpc::detail
