// A few starting points that cover the whole range of the random inputs. Each result has a row for
// each variable and a column for each point.
#pragma once

#include <vector>

#include "engine/inputs.hpp"

namespace dgpc::detail {

// A Latin hypercube: one point from each of `count` equally likely parts of each source.
Matrix stratified_starts(const Inputs& inputs, Index count);

// Points at which each source is at one end of its range, in the coordinates that feed `variables`.
// Among eight points, any two of up to seven sources meet in all four ways.
Matrix extreme_starts(const Inputs& inputs, const std::vector<int>& variables, Index count);

}  // namespace dgpc::detail
