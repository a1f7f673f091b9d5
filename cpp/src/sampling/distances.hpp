// How far the paths of a block are from some boundaries, as formulas on the graph.
//
// Let s be the standard deviation of the noise of a boundary's state. The gap to the level, divided
// by the mean of s on the way there, is the distance in Lamperti's coordinate, in which the noise
// has unit strength. The way follows the covariance: it moves each other state by its regression on
// the boundary's own. That makes the distance right to the third power of the gap.
#pragma once

#include "graph/equations.hpp"
#include "graph/program.hpp"

namespace dgpc::detail {

class Distances {
 public:
  // What is measured for one boundary. Each member is the number of a row, or -1.
  struct Rows {
    int state;
    double side;  // the gap is side * (level - state)
    int level = -1;
    int gap = -1;
    int width = -1;  // the mean of s. It is kNoWidth if the noise has died at the level
    int reach = -1;  // gap / width
    int speed = -1;  // the rate of the gap along the drift
    Field slopes{};  // for each state that shares noise with this one, the row of its regression
    // These are for a noise with a root, which may die at the level.
    int strength = -1;  // s where the path is
    int order = -1;     // the power of the gap that s follows there
    int inflow = -1;    // the speed at the level
    int lag = -1;       // what Ito's drift adds to the speed
    Field loadings{};   // for each noise that moves the state, the row of its coefficient

    [[nodiscard]] bool is_noisy() const { return width >= 0; }
  };
  static constexpr double kNoWidth = 1e-100;

  // Of the absorbing boundaries, or else of the reflecting ones. `drift` is the one that the paths
  // follow. The speed is measured only for states without noise, unless `all_speeds`.
  Distances(const Equations& equations, const Field& drift, bool absorbing,
            bool all_speeds = false);

  void measure(const Matrix& block, double t) { values_ = evaluate_(block.data(), kLanes, t); }
  // A row of the latest measurement.
  const double* operator[](int row) const { return values_ + row * kLanes; }

  [[nodiscard]] const std::vector<Rows>& boundaries() const { return boundaries_; }
  // Whether a level can jump in time.
  [[nodiscard]] bool jumps() const { return jumps_; }
  // Whether a width depends on where the path is.
  [[nodiscard]] bool widths_vary() const { return widths_vary_; }
  [[nodiscard]] double cost() const { return kLanes * evaluate_.cost(); }

 private:
  Evaluator compile(Equations equations, const Field& drift, bool absorbing, bool all_speeds);

  std::vector<Rows> boundaries_;
  bool jumps_ = false;
  bool widths_vary_ = false;
  Evaluator evaluate_;
  const double* values_ = nullptr;
};

}  // namespace dgpc::detail
