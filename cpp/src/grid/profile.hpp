// The law of one state on a grid: adjoining elements, and what happens at the two ends of the box.
#pragma once

#include <vector>

#include "grid/element.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {

enum class EndKind {
  open,        // the model goes on beyond it; mass that crosses is lost, so it must be far out
  absorbing,   // mass that arrives stays as a point mass
  reflecting,  // the noise is alive here, and no mass crosses
  natural,     // the noise dies here and the drift does not point out, so no condition is needed
};

struct End {
  EndKind kind = EndKind::open;
  double mass = 0.0;      // the point mass, or what an open end has lost in the current step
  bool singular = false;  // the end lies on a seam, at which the model may hold the mass back
  bool reached = false;   // paths get here in a finite time, or would without the drift
};

// For each tail, one over the mass beyond a watershed, from which the drift leads away on both
// sides. That mass is about to leave the rest behind, so it needs more care than its place
// suggests.
using Rarity = std::array<double, 2>;

struct Spread {
  double mean;
  double deviation;
  Rarity rarity{1.0, 1.0};
};

struct Profile {
  const ElementBasis* basis;
  std::vector<Element> elements;
  std::array<End, 2> ends;
  Rarity rarity{1.0, 1.0};

  [[nodiscard]] double edge(int side) const {
    return side == 0 ? elements.front().low : elements.back().high;
  }
  [[nodiscard]] Element& outermost(int side) {
    return side == 0 ? elements.front() : elements.back();
  }
  // The nodes of each element in order, and then the point masses.
  [[nodiscard]] Rule points() const;
  [[nodiscard]] Spread spread() const;
  // Replaces the weights by those of point masses within the box.
  void assign(const Rule& masses);
};

Spread spread_of(const Rule& masses);

// The inverse of Profile::points(), which is how a saved law gives its density back. It returns no
// elements for any other points. The ends are left open, but keep their point masses.
Profile recognised(const Rule& masses);

}  // namespace dgpc::detail
