// Adds up densities that are given on different points, such as those of many grids.
//
// A cell has a mass m between two places that are h apart, and the densities p0 and p1 at them.
// Its distribution function is the cubic that these determine: below the fraction f of it lies
//
//   m f² (3 - 2 f) + h f (1 - f) (p0 (1 - f) - p1 f).
//
// The cells may overlap and run either way, so the image of a density under any function, monotonic
// or not, is found by mapping the ends of its cells.
#pragma once

#include <span>
#include <vector>

namespace dgpc::detail {

// Cell i runs from place i to place i + 1. There is no such cell if its mass is NaN, or if the two
// places are equal or not finite.
struct Cells {
  std::span<const double> places;
  std::span<const double> masses;
  std::span<const double> densities;
  std::span<const double> doubts;  // anything else that is to be summed, linear within a cell
};

struct CellSums {
  std::vector<double> masses;  // between the cuts. The outermost take in all that lies beyond them
  std::vector<double> densities;
  std::vector<double> doubts;
};

// `cuts` do not decrease. Each has a probe close to it, at which the density and the doubt are
// read, so that the caller chooses the side of a jump. Throws ModelError if the sizes do not match.
CellSums summed_cells(const Cells& cells, std::span<const double> cuts,
                      std::span<const double> probes);

}  // namespace dgpc::detail
