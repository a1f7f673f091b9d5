// The nodes along one axis of a grid, and the weights of differences on them.
//
// The nodes are evenly spaced in a sum of terms weight * asinh((x - centre) / scale), one for each
// `Focus`. Heavy tails, positive laws that span decades and singular edges then need few of them.
// All weights are those of polynomials in x itself, and so the moments of a linear model are exact.
//
// Source: Fornberg, Generation of finite difference formulas on arbitrarily spaced grids, Math.
// Comp. 51 (1988).
#pragma once

#include "plane/box.hpp"

namespace dgpc::detail::plane {

constexpr int kMostReach = 5;
// Entry kMostReach + k belongs to the node k places further on.
using Taps = std::array<double, 2 * kMostReach + 1>;

// The weights at one node. They shrink towards an open end, which then reflects.
struct Differences {
  Taps central;
  std::array<Taps, 2> leaning;  // first derivatives with one more node below, or above
  Taps second;
  double spacing;
  int reach;        // less than the ruler's where the cells grow quickly
  bool is_regular;  // the central difference alone is stable here
};

struct Ruler {
  // A normal law gets about `usual` nodes, and one that needs more gets up to twice as many.
  // Stencils span `reach` nodes on each side. Throws SolverError if nodes coincide.
  Ruler(const Span& extent, double usual, int reach);

  [[nodiscard]] int size() const { return static_cast<int>(nodes.size()); }
  // Fills the first 2 reach weights of interpolation at x, and returns the node of the first. With
  // `stays_alive`, an end that absorbs by noise gets none.
  int interpolation(double x, Taps& weights, bool stays_alive = false) const;

  Span span;
  int reach;
  std::vector<double> nodes;
  std::vector<Differences> differences;
};

}  // namespace dgpc::detail::plane
