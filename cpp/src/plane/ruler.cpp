#include "plane/ruler.hpp"

#include <algorithm>
#include <cmath>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// The value and the first two derivatives at x of the Lagrange polynomial of node j, among the
// nodes from `first` to `last`.
std::array<double, 3> lagrange(const std::vector<double>& nodes, int first, int last, int j,
                               double x) {
  std::array<double, 3> p{1.0, 0.0, 0.0};
  for (int k = first; k <= last; ++k) {
    if (k == j) continue;
    const double slope = 1 / (nodes[j] - nodes[k]);
    const double value = (x - nodes[k]) * slope;
    p = {p[0] * value, p[1] * value + p[0] * slope, p[2] * value + 2 * p[1] * slope};
  }
  return p;
}

Taps derivative(const std::vector<double>& nodes, int i, int below, int above, int order) {
  Taps taps{};
  for (int k = -below; k <= above; ++k) {
    if (k == 0) continue;
    taps[kMostReach + k] = lagrange(nodes, i - below, i + above, i + k, nodes[i])[order];
    taps[kMostReach] -= taps[kMostReach + k];
  }
  return taps;
}

std::vector<double> nodes_in(const Span& span, int count) {
  const double core = span.core[1] - span.core[0];
  // A normal law is then stretched by half as much again at the ends of its box.
  double centre = 0.5 * (span.core[0] + span.core[1]);
  double scale = 1.25 * core;
  if (span.walls[0] != span.walls[1]) {
    const int side = span.walls[0] ? 0 : 1;
    centre = span.ends[side];
    scale = std::max(2 * std::abs(span.core[side] - centre), 0.1 * core);
  }
  // Wide stencils become unstable if neighbouring cells differ by more than about a fifth.
  const auto place = [&](int side) { return std::asinh((span.ends[side] - centre) / scale); };
  scale = std::max(scale, 1e-9 * span.width());
  while (place(1) - place(0) > 0.2 * count) scale *= 1.2;
  std::vector<double> nodes(count);
  for (int i = 0; i < count; ++i) {
    nodes[i] = centre + scale * std::sinh(std::lerp(place(0), place(1), i / (count - 1.0)));
  }
  nodes.front() = span.ends[0];
  nodes.back() = span.ends[1];
  return nodes;
}

}  // namespace

Ruler::Ruler(const Span& extent, int count, int reach)
    : span(extent), reach(reach), nodes(nodes_in(extent, count)), differences(count) {
  for (int i = 0; i < count; ++i) {
    Differences& d = differences[i];
    const std::array<int, 2> room{std::min(i, reach), std::min(count - 1 - i, reach)};
    const int least = std::min(room[0], room[1]);
    const int near = room[0] < room[1] ? 0 : 1;
    d.spacing = (nodes[std::min(i + 1, count - 1)] - nodes[std::max(i - 1, 0)]) / (least ? 2 : 1);
    if (!(d.spacing > 1e-11 * std::abs(nodes[i]) && d.spacing > 1e-100 && d.spacing < 1e100)) {
      throw SolverError("the law is too narrow or too wide for a grid in two states");
    }
    // The mass may lie against a wall, so stencils keep their order there and become one-sided.
    const bool walled = least < reach && span.walls[near];
    std::array<int, 2> even{least, least};
    if (walled) even[1 - near] = std::min(least + 2, reach);
    d.central = derivative(nodes, i, even[0], even[1], 1);
    if (walled) even = room;
    d.second = derivative(nodes, i, even[0], even[1], 2);
    for (int side = 0; side < 2; ++side) {
      std::array<int, 2> used{};
      used[side] = walled ? room[side] : std::min(room[side], room[1 - side] + 1);
      const int behind = used[side] - (walled && side == near ? 0 : 1);
      used[1 - side] = std::clamp(behind, 0, room[1 - side]);
      d.leaning[side] = derivative(nodes, i, used[0], used[1], 1);
    }
    if (least == 0 && !walled) {
      d.second[kMostReach] = -2 / (d.spacing * d.spacing);
      d.second[kMostReach + 1 - 2 * near] = -d.second[kMostReach];
    }
  }
}

int Ruler::interpolation(double x, Taps& weights) const {
  const int above = static_cast<int>(std::ranges::upper_bound(nodes, x) - nodes.begin());
  const int cell = std::clamp(above, 1, size() - 1);
  const int first = std::clamp(cell - reach, 0, size() - 2 * reach);
  // Near an end the stencil shrinks, since one-sided interpolation would amplify the weights.
  const int from = span.walls[1] ? first : std::max(first, 2 * cell - size() - 1);
  const int last = first + 2 * reach - 1;
  const int to = span.walls[0] ? last : std::min(last, 2 * cell);
  weights = {};
  for (int j = from; j <= to; ++j) weights[j - first] = lagrange(nodes, from, to, j, x)[0];
  return first;
}

}  // namespace dgpc::detail::plane
