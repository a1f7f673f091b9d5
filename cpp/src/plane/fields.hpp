// What a grid needs to know of a model with two random states, in Ito's sense: the drift a, and the
// diffusion matrix D, which is half the covariance of the noise in a unit of time. Places and
// coefficients are those of the `Frame`.
#pragma once

#include <array>
#include <vector>

#include "plane/frame.hpp"

namespace dgpc::detail::plane {

struct Local {
  Pair drift;
  Pair diffusion;  // the diagonal of D
  double cross;    // its other entry
  double rate;     // about the spectral radius of the drift's Jacobian
  std::array<Pair, 2> jacobian;
};

// The rate of any growth or rotation, and otherwise that of the slower decay.
double slow_rate(const Local& here);
// Solves (1 - h J) k = r for the Jacobian J.
Pair damped(const Local& here, double h, Pair r);

struct Rectangle {
  Pair low;
  Pair high;
};

class Fields {
 public:
  // `guarded` are the arguments that a DomainWatch observes.
  Fields(Equations& equations, Block& block, const std::vector<int>& guarded);

  [[nodiscard]] bool autonomous() const { return autonomous_; }
  [[nodiscard]] Workers& workers() const { return block_.workers(); }
  [[nodiscard]] Frame& frame() { return frame_; }
  std::vector<Local> at(const std::vector<Pair>& places, double t);
  // One row for each guarded argument, at these values of the states.
  Matrix guarded(const std::vector<Pair>& states, double t) {
    return block_.run(guarded_, states, t);
  }

  // Follows the drift alone from each of the places, and returns the ends of the paths that never
  // enter `home`. If there are none from all around a box, then no well outside it can collect what
  // crosses the edges.
  std::vector<Pair> strays(std::vector<Pair> places, const Rectangle& home, double t);

 private:
  Block& block_;
  Frame frame_;
  bool autonomous_;
  Formulas local_;
  Formulas guarded_;
};

}  // namespace dgpc::detail::plane
