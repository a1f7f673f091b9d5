// The tolerances that one resolution sets, for space, for time and for the box together.
#pragma once

#include <algorithm>
#include <cmath>

#include "grid/profile.hpp"

namespace dgpc::detail {

// Probabilities down to this one keep their relative accuracy. The cost of a run grows with the
// square of its logarithm.
constexpr double kRarest = 1e-30;

struct Accuracy {
  Accuracy(int nodes, int highest_moment)
      : tolerance(std::max(std::pow(10.0, -0.75 * nodes), 1e-10)),
        in_time(std::max(tolerance, 1e-9)),
        leak(1e-3 * tolerance),
        depth(std::pow(10.0, -8.0 * nodes)),
        columns(std::min(nodes + 2, 10)),
        moments(highest_moment) {}

  // How much a unit of mass at x matters to the moments, in units of their own sizes.
  [[nodiscard]] double importance(double x, Spread law) const {
    const double z = std::abs(x - law.mean) / law.deviation;
    double power = z * z;
    for (int k = 3; k <= moments; ++k) power *= z / std::sqrt(k - 1.0);
    const double rarity = law.rarity[x > law.mean ? 1 : 0];
    const double tail = rarity > 10 ? std::min(rarity, std::exp(0.5 * z * z)) : 1.0;
    return tail + z * z + (moments > 2 ? power : 0.0);
  }

  // Of one element. At this rate in the number of nodes, the number of elements hardly
  // changes.
  double tolerance;
  // Of one step. Its floor is the rounding that extrapolation amplifies.
  double in_time;
  // The mass that one step may lose. A wider box is cheap, and it is what finds rare wells.
  double leak;
  // How near to a seam at zero the grid may go, as a share of the law's widest spread so far.
  double depth;
  // The highest order in time. Beyond 10, rounding costs more than the order gains.
  int columns;
  int moments;
  // Whether the law will be cut within its elements, so that it has to be right point by point.
  bool pointwise = false;
};

}  // namespace dgpc::detail
