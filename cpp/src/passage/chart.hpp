// The part of the line that paths can visit, cut into pieces with smooth coefficients.
//
// The chart grows outwards from one start, in panels on which polynomials follow the coefficients.
// It ends at a boundary, at a point that no path crosses, or so far out that the coefficients
// follow powers. Each level of refinement has finer panels, and goes closer to every end.
#pragma once

#include <vector>

#include "numerics/workers.hpp"
#include "passage/terrain.hpp"

namespace dgpc::detail::passage {

// More panels than this take seconds.
constexpr int kMostPanels = 100'000;

struct Chart {
  // `starts` spans the starts that are not absorbed at once, and `anchor` is one of them.
  Chart(Terrain& terrain, Wall lower, Wall upper, Range starts, double anchor, int level);

  std::vector<Piece> pieces;   // in increasing order
  std::array<Wall, 2> ends{};  // a boundary that paths cannot get to is left open
  unsigned doubts = 0;
};

}  // namespace dgpc::detail::passage
