// A law as sheets: one for each value of the variables that never move, such as random parameters.
// Those keep their Gauss rule, and only the others need a lattice.
#pragma once

#include <vector>

#include "engine/inputs.hpp"
#include "lattice/lattice.hpp"
#include "motion/mover.hpp"

namespace dgpc::detail {

struct Sheet {
  double mass = 0.0;
  Cloud cloud;  // whose weights sum to one
  Resolution resolution;
};

std::vector<Sheet> starting_sheets(const Equations& equations, const Inputs& inputs,
                                   const Cubature& method, Mover& mover, Workers& workers);

// Marks the variables that vary within a sheet, or can come to.
std::vector<bool> varying(const Equations& equations, const std::vector<Sheet>& sheets);

}  // namespace dgpc::detail
