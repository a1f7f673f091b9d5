// The product of two rulers, and the weights that put a law on it.
#pragma once

#include "plane/patch.hpp"
#include "plane/ruler.hpp"

namespace dgpc::detail::plane {

// The nodes are numbered with the second axis running fastest.
struct Mesh {
  Mesh(Ruler first, Ruler second);

  [[nodiscard]] Index size() const { return std::ssize(places); }
  // Node i along `axis`, and j along the other.
  [[nodiscard]] Index node(int axis, Index i, Index j) const {
    return axis == 0 ? i * rulers[1].size() + j : j * rulers[1].size() + i;
  }
  [[nodiscard]] Index end(int axis, int side) const {
    return side == 0 ? 0 : rulers[axis].size() - 1;
  }
  // The weights of all that is alive. What lies outside the box is moved to its edge.
  [[nodiscard]] Buffer deposit(const Patches& patches, const std::array<Placement, 2>& frame) const;

  std::array<Ruler, 2> rulers;
  std::vector<Pair> places;
};

}  // namespace dgpc::detail::plane
