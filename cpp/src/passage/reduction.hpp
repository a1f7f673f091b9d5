// The part of a model that decides when and where its paths are absorbed.
#pragma once

#include <limits>
#include <vector>

#include "graph/equations.hpp"
#include "graph/program.hpp"

namespace dgpc::detail::passage {

constexpr double kEndless = std::numeric_limits<double>::infinity();

struct Reduction {
  // Where boundaries move at a steady speed or grow at a steady rate from the time `start`, and the
  // equations allow it, the state is measured from them.
  Reduction(const Equations& model, double start);

  // Whether the coefficients have kinks or jumps.
  [[nodiscard]] bool is_rough() const;
  // Whether, after `to`, the forcing keeps within the bounds that it has had since `from`.
  [[nodiscard]] bool is_steady(double from, double to) const;

  Equations equations;      // in which all other variables stand still
  std::vector<int> states;  // those with an absorbing boundary, and all that drive them
  std::vector<int> read;    // the states, and the other variables that they or their levels read
  double start;
  bool timed = false;
};

// The arguments of the roots and logarithms in the drift, where no condition guards them.
std::vector<int> guards_of_drift(Equations equations);

// The boundary that a path meets first on one side of a state.
struct Wall {
  static constexpr int kLost = -3;  // paths end there, but at no boundary
  static constexpr int kOpen = -2;
  static constexpr int kMirror = -1;

  double level;
  int exit = kOpen;  // or the number of an absorbing boundary
};

// The levels of the boundaries, for one value of the parameters.
class Walls {
 public:
  Walls(const Equations& equations, const std::vector<double>& values);

  // Of two at one level, the absorbing one counts.
  [[nodiscard]] Wall nearest(int state, bool upper) const;
  // The first boundary that absorbs a start with these values at once, or -1.
  [[nodiscard]] int absorbing(const std::vector<double>& values) const;

 private:
  const std::vector<Boundary>& boundaries_;
  std::vector<double> levels_;
};

// The probability of an exit, and the mean and the variance of its time, as logarithms.
struct Exit {
  double probability = -kEndless;
  double mean = -kEndless;
  double variance = -kEndless;
};

// What the figures and their errors do not show. These are bits.
enum Doubt : unsigned {
  kFarField = 1,       // how the coefficients behave at infinity could not be read
  kOutsideDomain = 2,  // paths can reach values at which the drift is not defined
  kSharp = 4,          // the coefficients have a feature that a sampled path would step over
  kSink = 8,  // the drift has a pole that draws paths in, and they are slow to follow there
};

}  // namespace dgpc::detail::passage
