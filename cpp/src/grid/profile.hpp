// The law of one state on a grid: adjoining elements, and what happens at the two ends of the box.
#pragma once

#include <cmath>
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
  bool walled = false;    // the end lies on a boundary of the model
  bool exits = false;     // mass that arrives leaves the survivors
};

// Side 0 is the lower one, and side 1 the upper.
constexpr double outward(int side) { return 2.0 * side - 1; }

// The boundary that acts on one side. The box need not reach it.
struct Wall {
  int number = -1;  // among the model's boundaries
  double level = 0.0;
  bool absorbs = false;
  bool moves = false;
};
using WallPair = std::array<Wall, 2>;
constexpr WallPair kNoWalls{Wall{-1, -HUGE_VAL}, Wall{-1, HUGE_VAL}};

// What one step has absorbed at a wall, as an element in time.
struct Outflow {
  Wall wall;
  Element times;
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

// A grid resolves events this rare among its survivors at next to no cost.
constexpr double kUsualRarity = 30.0;

// What the questions that are still to be answered ask of a grid.
struct Demand {
  // On each side of the mean, the most that a unit of probability can add to any of them, relative
  // to its own size. For the chance of a rare event it is one over that chance.
  Rarity rarity{1.0, 1.0};
  // The widest element that they allow at an end where the density is singular.
  double finest = HUGE_VAL;
  // One over the time from the start within which the paths have to get that rare.
  double urgency = HUGE_VAL;
};

// The weights are those of the survivors, and sum to one.
struct Profile {
  const ElementBasis* basis;
  std::vector<Element> elements;
  std::array<End, 2> ends;
  Rarity rarity{1.0, 1.0};
  WallPair walls = kNoWalls;
  Demand demand{};
  double rarity_so_far = HUGE_VAL;  // that the paths which meet the demand can have reached
  double survival = 1.0;
  std::array<double, 2> flux{};      // the probability that each side absorbs in a unit of time
  std::array<int, 2> fates{-1, -1};  // the boundaries that those fluxes go to
  std::vector<Outflow> outflows{};   // since they were last collected

  // The demand on a unit of these weights.
  [[nodiscard]] double care(int side) const {
    return std::max(demand.rarity[side] * survival, std::min(demand.rarity[side], kUsualRarity));
  }
  // The least mass in a quarter of the box, relative to the average. It is zero if an end is open.
  [[nodiscard]] double evenness() const;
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
  // Divides the element that holds x there, unless an edge is all but at x. Returns that edge.
  double cut(double x);
  // Takes note that the weights sum to `share`, because the rest has been absorbed.
  void condition(double share);
};

Spread spread_of(const Rule& masses);

// The inverse of Profile::points(), which is how a saved law gives its density back. It returns no
// elements for any other points. The ends are left open, but keep their point masses.
Profile recognised(const Rule& masses);

}  // namespace dgpc::detail
