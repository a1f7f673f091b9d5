// A few rough paths that propose the boxes of a grid. The grid itself then checks them.
//
// The paths take linearly implicit steps, nearly by the trapezoidal rule, so their number of steps
// follows the slower of the two time scales. They give up on a long horizon, by when most laws have
// settled.
#pragma once

#include "plane/fields.hpp"
#include "plane/ruler.hpp"

namespace dgpc::detail::plane {

using Box = std::array<Span, 2>;

// Consecutive intervals that one box serves.
struct Stage {
  int end;  // the index of its last time
  Box box;
};

// The stages from times[0] to the last time. Each box should hold all but `tolerance` of the
// variance, and ends on a wall at 0 or 1 if the model has one there.
std::vector<Stage> plan_stages(Fields& fields, const Masses& start,
                               const std::vector<double>& times, double tolerance);

}  // namespace dgpc::detail::plane
