// Where the drift alone leads. That tells whether mass which leaves a box, or crosses a barrier
// that the grid does not resolve, would come back.
#pragma once

#include "plane/transport.hpp"

namespace dgpc::detail::plane {

// Where the drift leads from around the box, if not back into it. The paths start up to about
// `furthest` times as far out as its edges.
std::vector<Pair> other_wells(Fields& fields, const Mesh& mesh, double furthest, double t);

// If there are wells near the box, makes `better` the old box with room for them as well.
void take_in(const std::vector<Pair>& wells, const Mesh& mesh, Box& better);

// Whether the drift leads from `start`, and from all over the box, to where the weights are
// largest.
bool has_one_well(Fields& fields, const Mesh& mesh, const Buffer& weights, Pair start, double t);

}  // namespace dgpc::detail::plane
