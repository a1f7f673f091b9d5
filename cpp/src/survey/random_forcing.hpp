// Forcing whose timing depends on random parameters, such as sin(w t) or a dose at a random time.
//
// The forcing is read, as in graph/forcing.hpp, for values of the parameters across their whole
// range. A pulse between two of those values lies between their two pulses. So each length of step
// is imposed from the first time at which any value needs it to the last.
#pragma once

#include <vector>

#include "engine/inputs.hpp"
#include "graph/forcing.hpp"

namespace dgpc::detail {

// `breaks` are those that are certain. The result is empty if no timing is random.
std::vector<StepLimit> random_forcing(const Equations& equations, const Inputs& inputs,
                                      const std::vector<double>& breaks);

}  // namespace dgpc::detail
