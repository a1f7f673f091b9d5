// The first cloud of a cubature: Gauss rules on boxes in the tame variables of the scalar sources.
//
// The cuts go where the boxes are heavy and wide. If `times` are given, two thirds of them instead
// go where the paths of the drift depend most roughly on the sources, as seen in the coefficient of
// the highest polynomial that a box's rule resolves.
#pragma once

#include "dgpc/methods.hpp"
#include "engine/tame.hpp"
#include "laws/point_law.hpp"
#include "motion/mover.hpp"

namespace dgpc::detail {

// For each variable that no noise reaches, such as a parameter, the map that tames its start.
std::vector<Taming> input_tamings(const Inputs& inputs, const Equations& equations);

Cloud input_rule(const Inputs& inputs, const Cubature& method, const std::vector<double>& times,
                 Mover& mover, Workers& workers);

}  // namespace dgpc::detail
