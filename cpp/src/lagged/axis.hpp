// Differences along one axis of a grid, whose nodes x(j) are a smooth function of their number j.
//
// The differences are taken in j, where the nodes are even and wide stencils stay stable however
// much the axis is stretched. The chain rule uses the same differences of x, so that x itself is
// differentiated exactly.
#pragma once

#include <array>
#include <vector>

namespace dgpc::detail::lagged {

constexpr int kReach = 5;
// Entry kReach + k belongs to the node k places further on.
using Stencil = std::array<double, 2 * kReach + 1>;

enum class Edge {
  open,        // far out in a tail: stencils shrink, and the end turns paths back
  natural,     // there is no noise across it, so it needs no condition
  reflecting,  // the slope is zero there
};

struct Stencils {
  Stencil first;
  std::array<Stencil, 2> leaning;  // first derivatives with one more node below, or above
  Stencil second;
  double spacing;
  // Whether all drift is taken by the leaning differences, which then stop any outward one.
  bool is_end;
};

// One entry for each node. There must be more than 2 kReach of them.
std::vector<Stencils> stencils_on(const std::vector<double>& nodes, std::array<Edge, 2> edges);

// The row of drift * d/dx + diffusion * d^2/dx^2. It leans with the drift where the noise is too
// weak to damp the shortest waves.
Stencil transport_row(const Stencils& here, double drift, double diffusion);

}  // namespace dgpc::detail::lagged
