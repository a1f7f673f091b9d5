// The values of a random parameter at which an answer has a kink or a jump.
//
// That happens where a boundary passes the start or another boundary, and where a watched
// expression switches with the parameter. Gauss rules converge slowly across such a value, and
// short ones may all miss what lies beyond it. So each branch between them gets a rule of its own.
#pragma once

#include <string>
#include <vector>

#include "engine/inputs.hpp"

namespace dgpc::detail {

struct Branches {
  // For each source, the increasing values at which its branches part.
  std::vector<std::vector<double>> cuts;
  // Whether a cut is where something passes the start. The noise turns that into a thin layer.
  bool has_layers = false;
  // Why no such values can be given, if that is so.
  std::string obstacle;
};

Branches branches_of(Equations equations, const Inputs& inputs, int state);

// Bounds on relative errors.
struct Division {
  double error = 0.0;  // from dividing the sources
  double grain = 0.0;  // from a layer that is thinner than the spacing of a source's points
};

// Replaces each source that has branches by its rule, and its entry of `nodes` by that rule's size.
// If `is_graded`, the branches are cut again into parts that shrink towards their ends.
Division rule_branches(const Branches& branches, int state, bool is_graded, Inputs& inputs,
                       std::vector<int>& nodes);

// The equations with further terms in their drift, whose kinks in time are those that a moving
// boundary brings: where it overtakes another, and where it passes a kink of a watched expression.
Equations with_wall_events(Equations equations, int state);

}  // namespace dgpc::detail
