// Cuts the start into slices, in each of which only one or two states are random.
//
// Each random parameter gets a Gauss rule, and each node of their product is one slice.
#pragma once

#include <array>
#include <vector>

#include "engine/inputs.hpp"

namespace dgpc::detail {

// Each slice gets a grid, which takes some tens of kilobytes and at least a millisecond.
constexpr double kMostGrids = 1e5;

// The variables that are random within a slice. The second is -1 if there is only one.
using States = std::array<int, 2>;
using Pair = std::array<double, 2>;

struct Masses {
  std::vector<Pair> places;
  std::vector<double> weights;
};

// One value of all the variables but the states, whose law is then `start`.
struct Slice {
  double weight;
  std::vector<double> values;
  Masses start;
};

// A scalar source gets a rule, unless it is the first to feed some state and nothing else.
std::vector<bool> ruled_sources(const Inputs& inputs, States states);

// What a source adds to `size` variables, with points that differ only in the states kept together.
std::vector<Slice> slices_of(const Source& source, const PointLaw& law, int size, States states);

// `nodes` has the size of each rule, and its last entry repeats. The other scalar sources are cut
// down to `start_nodes` points, unless that is zero.
std::vector<Slice> all_slices(const Inputs& inputs, States states, const std::vector<int>& nodes,
                              int start_nodes);

}  // namespace dgpc::detail
