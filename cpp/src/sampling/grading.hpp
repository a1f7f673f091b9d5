// Shortens the steps of a mesh where the boundaries have a time scale of their own.
//
// A few trial paths walk the mesh. A step is halved if it absorbs too much of them, or if its noise
// could carry a path from one boundary to another on the same state.
#pragma once

#include "engine/engine.hpp"

namespace dgpc::detail {

// It has all the points of `mesh`.
std::vector<double> graded_mesh(const Setup& setup, const std::vector<double>& mesh);

}  // namespace dgpc::detail
