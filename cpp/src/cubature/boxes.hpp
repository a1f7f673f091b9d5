// Gauss rules on boxes of independent scalar inputs, cut where the paths are roughest.
#pragma once

#include "cubature/input_rule.hpp"

namespace dgpc::detail {

// Every sum of a point of `base` and the loadings of a point of `part`. The latter varies slowest.
Cloud tensor(const Cloud& base, const Cloud& part, const std::vector<Loading>& loadings);

struct BoxSettings {
  int nodes;  // along each side
  Index cells;
  double start;
};

// The product of `base` and the rule. With no `times` to follow paths to, boxes are cut by width.
Cloud box_rule(Cloud base, const std::vector<const Source*>& scalars, const BoxSettings& settings,
               const std::vector<double>& times, Mover& mover, Workers& workers);

}  // namespace dgpc::detail
