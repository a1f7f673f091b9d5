// Questions about the law of a stopped process, whose absorbed points stay where they were
// absorbed.
#pragma once

#include "graph/equations.hpp"
#include "laws/point_law.hpp"

namespace dgpc::detail {

// It is empty for a chaos.
const Tally& tally_of(const LawData& law);

// The probability of being alive, then that of each absorbing boundary.
std::vector<double> shares(const PointLaw& law);

// The table Tally::sums from the points alone, for `groups` equal runs of adjacent points. This is
// right for sampled paths. A grid does better by integrating across the kinks itself.
Matrix point_sums(const PointLaw& law, const Equations& equations, double t, Index groups);

// The law given survival. If nothing has survived, it is the law itself, whose survival is 0.
LawPointer survivors(const PointLaw& law);

// The same points with another tally.
LawPointer with_tally(const PointLaw& law, Tally tally);

}  // namespace dgpc::detail
