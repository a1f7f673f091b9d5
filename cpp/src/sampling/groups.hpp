// Statistics of sampled paths that their errors need: each group's moments, and the weight of the
// tails.
#pragma once

#include "laws/point_law.hpp"

namespace dgpc::detail {

// One of several runs of adjacent points, as a law of its own. The first get any spare points.
LawPointer group_of(const PointLaw& law, Index group, Index groups);

// A row for each group: the means, then the covariances of the upper triangle, by rows. The latter
// are taken about the means of the whole law, so that the groups average to it.
Matrix group_moments(const PointLaw& law, Index groups);

// For a law with fates, whose groups have a run of survivors and then one for each boundary. A row
// for each group: its share of each run, then the sums over its survivors of the gaps from their
// overall mean and of the products of those, as in `group_moments`. The rows average to the law's.
Matrix group_fates(const PointLaw& law, Index groups);

// The weight of the points that are further from the mean than `mark`, on the same side.
double mass_beyond(const PointLaw& law, int variable, double mark);

struct Tail {
  double largest = 0.0;  // the share of the variance that one path holds
  double index = 0.0;    // k, where the chance that a path holds more than y falls as y^(-1/k)
};

// Hill's estimator (A simple general approach to inference about the tail of a distribution, 1975)
// on the largest terms of the variance. From k = 1/2 on, a standard error understates the error.
Tail tail_of(const PointLaw& law, int variable);

}  // namespace dgpc::detail
