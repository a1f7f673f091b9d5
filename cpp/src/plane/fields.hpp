// What a grid needs to know of a model with two random states, in Ito's sense: the drift a, and the
// diffusion matrix D, which is half the covariance of the noise in a unit of time.
#pragma once

#include <array>
#include <vector>

#include "engine/slices.hpp"
#include "graph/program.hpp"
#include "numerics/workers.hpp"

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
  Fields(Equations& equations, States states, const std::vector<int>& guarded, Workers& workers);

  [[nodiscard]] bool autonomous() const { return autonomous_; }
  // Sets the variables other than the two states.
  void hold(const std::vector<double>& values);
  std::vector<Local> at(const std::vector<Pair>& places, double t);
  // One row for each guarded argument.
  Matrix guarded(const std::vector<Pair>& places, double t);

  // Follows the drift alone from each of the places, and returns the ends of the paths that never
  // enter `home`. If there are none from all around a box, then no well outside it can collect what
  // crosses the edges.
  std::vector<Pair> strays(std::vector<Pair> places, const Rectangle& home, double t);

 private:
  Fields(const Equations& equations, States states, const std::vector<int>& roots,
         const std::vector<int>& guarded, Workers& workers);
  Matrix run(Evaluator& evaluator, int roots, const std::vector<Pair>& places, double t);

  States states_;
  bool autonomous_;
  int root_count_;
  int guard_count_;
  Evaluator local_;
  Evaluator guarded_;
  Matrix block_;
  Workers& workers_;
};

}  // namespace dgpc::detail::plane
