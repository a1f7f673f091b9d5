// What each trial path of leading.hpp is asked about, and when.
//
// Most ask about one state at one output time. If the model has them, others ask about a watched
// expression or the argument of one of its kinks, and about the state of an absorbing boundary at
// any time, since a path can be absorbed at any time.
#pragma once

#include "graph/equations.hpp"
#include "graph/program.hpp"

namespace dgpc::detail {

class Aims {
 public:
  // `stops` are the places of the output times in the mesh.
  Aims(Equations& equations, const std::vector<Index>& stops);

  // Starts the adjoint of each path whose turn is at this place of the mesh, which is at time t.
  void start(Matrix& adjoint, const double* points, Index place, double t);

 private:
  struct Aim {
    Index place;
    int state = -1;       // or, if both are -1, a random mixture of the standardised states
    int expression = -1;  // its number in `gradients_`
  };

  std::vector<Field> gradients_;
  Evaluator evaluate_;
  std::vector<Aim> aims_;
};

}  // namespace dgpc::detail
