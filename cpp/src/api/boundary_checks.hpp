// The checks on a model's boundaries, which can be made only once the model is complete.
#pragma once

#include "engine/inputs.hpp"

namespace dgpc::detail {

// Throws ModelError if a level reads a state that moves, or if the start is past a reflecting
// boundary. Each source must be a law of points in one variable, as those of Model are.
void check_boundaries(const Equations& equations, const Inputs& inputs);

}  // namespace dgpc::detail
