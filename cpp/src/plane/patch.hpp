// A part of a law in two states: weights on a tensor grid, or at scattered places.
#pragma once

#include <memory>
#include <vector>

#include "laws/tally.hpp"
#include "plane/block.hpp"

namespace dgpc::detail::plane {

// The places along one axis.
struct Nodes {
  std::vector<double> at;
  // Whether they sample a density: they increase smoothly with their index, and a weight is the
  // density times the spacing.
  bool is_smooth = false;
  // Whether each end can hold a point mass.
  std::array<bool, 2> rests{true, true};

  [[nodiscard]] int size() const { return count_of(at); }
};

struct Layout {
  std::array<Nodes, 2> axes;
  // If so, the second axis runs fastest. Otherwise the two lists are the places' coordinates.
  bool is_grid = true;
  // What `Payoffs` has worked out for these places, if it holds at all times.
  mutable Matrix payoffs;

  [[nodiscard]] std::vector<Pair> places() const;
};

struct Patch {
  std::shared_ptr<const Layout> layout;
  Buffer weights;
  int fate = kAlive;
};

using Patches = std::vector<Patch>;

// Finds the tensor grids among the points. If `is_density`, those whose nodes are spaced smoothly
// are taken to sample one.
Patches recognised(const Masses& masses, int fate, bool is_density);

// The points of the patches that are alive.
Masses living(const Patches& patches);

// Gives `fate` to all that is alive at or beyond a level. A density is cut to high order.
Patches cut_at(const Patches& patches, int axis, int side, double level, int fate);

}  // namespace dgpc::detail::plane
