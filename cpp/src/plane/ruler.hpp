// The nodes along one axis of a grid, and the weights of differences on them.
//
// The nodes are evenly spaced in asinh((x - centre) / scale), so heavy tails and positive laws that
// span decades need few of them. All weights are those of polynomials in x itself, and so the
// moments of a linear model are exact.
//
// Source: Fornberg, Generation of finite difference formulas on arbitrarily spaced grids, Math.
// Comp. 51 (1988).
#pragma once

#include <array>
#include <vector>

namespace dgpc::detail::plane {

constexpr int kMostReach = 5;
// Entry kMostReach + k belongs to the node k places further on.
using Taps = std::array<double, 2 * kMostReach + 1>;

// One side of a box. Side 0 of each array is the lower one.
struct Span {
  std::array<double, 2> ends;
  std::array<double, 2> core;  // where nearly all of the mass is at any time
  std::array<bool, 2> walls;   // no path crosses this end

  [[nodiscard]] double width() const { return ends[1] - ends[0]; }
};

// The weights at one node. They shrink towards an open end, which then reflects.
struct Differences {
  Taps central;
  std::array<Taps, 2> leaning;  // first derivatives with one more node below, or above
  Taps second;
  double spacing;
};

struct Ruler {
  // Stencils span `reach` nodes on each side. Throws SolverError if nodes coincide.
  Ruler(const Span& extent, int count, int reach);

  [[nodiscard]] int size() const { return static_cast<int>(nodes.size()); }
  // Fills the first 2 reach weights of interpolation at x, and returns the node of the first.
  int interpolation(double x, Taps& weights) const;

  Span span;
  int reach;
  std::vector<double> nodes;
  std::vector<Differences> differences;
};

}  // namespace dgpc::detail::plane
