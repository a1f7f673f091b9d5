// The first cloud of a cubature: Gauss rules on boxes in the scalar sources.
//
// Half of the cuts go where the boxes are heavy and wide. If `times` are given, the other half go
// where the paths of the drift depend most roughly on the sources, as seen in the coefficient of
// the highest polynomial that a box's rule resolves.
#pragma once

#include "dgpc/methods.hpp"
#include "engine/inputs.hpp"
#include "laws/point_law.hpp"
#include "motion/mover.hpp"

namespace dgpc::detail {

Cloud input_rule(const Inputs& inputs, const Cubature& method, const std::vector<double>& times,
                 Mover& mover, Workers& workers);

}  // namespace dgpc::detail
