// Whether the rule in the random parameters can see the events that are asked about.
//
// The chance of an event can go from nothing to certainty between two nodes, or only beyond the
// outermost one. Short rules then all miss the same thing and agree.
#pragma once

#include <vector>

#include "grid/bundle.hpp"

namespace dgpc::detail {

// The largest spread over the lines of an event's chance, on the scale of a normal deviate.
double contrast(const std::vector<Reading>& readings);

// Whether an event that holds on some lines at the start, and not on others, has hardly changed on
// any of them by the first output time. The layer in which it has changed then lies between nodes.
// Only the events that `reads_state` marks can change at all.
bool misses_layer(const std::vector<Reading>& readings, const std::vector<bool>& reads_state);

// For each absorbing boundary and then each watched expression, the highest chance on any line
// that could matter.
std::vector<double> likeliest(const std::vector<Reading>& readings);

}  // namespace dgpc::detail
