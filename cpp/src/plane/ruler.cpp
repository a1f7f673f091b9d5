#include "plane/ruler.hpp"

#include <algorithm>
#include <cmath>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// A stencil becomes unstable if its cells differ by more than about this factor.
constexpr double kMostUneven = 7.0;
// The length of the box of a normal law, in the coordinate of the nodes.
constexpr double kUsualLength = 2.3;

// The first two derivatives at node i of the Lagrange polynomials of the nodes around it. If `flat`
// is not negative, they get one more degree and a slope of zero at that node.
std::array<Taps, 2> derivatives(const std::vector<double>& nodes, int i, std::array<int, 2> room,
                                int flat) {
  const int first = i - room[0];
  const int last = i + room[1];
  // For each node, the product of its distances to the others, in a unit that keeps it in range.
  const double unit = first == last ? 1.0 : 1 / (nodes[last] - nodes[first]);
  Taps products{};
  const auto product = [&](int j) -> double& { return products[kMostReach + j - i]; };
  double inverses = 0.0;
  for (int j = first; j <= last; ++j) {
    product(j) = 1.0;
    for (int k = first; k <= last; ++k) product(j) *= k == j ? 1.0 : (nodes[j] - nodes[k]) * unit;
    if (j != i) inverses += 1 / (nodes[i] - nodes[j]);
  }
  const auto slope = [&](int j, int at) {
    return product(at) / (product(j) * (nodes[at] - nodes[j]));
  };
  std::array<Taps, 2> taps{};
  for (int j = first; j <= last; ++j) {
    if (j == i) continue;
    Pair weight{slope(j, i), 2 * slope(j, i) * (inverses - 1 / (nodes[i] - nodes[j]))};
    if (flat >= 0) {
      double at_flat = j == flat ? 0.0 : slope(j, flat);
      for (int k = first; j == flat && k <= last; ++k) {
        if (k != j) at_flat += 1 / (nodes[j] - nodes[k]);
      }
      // This multiple of the polynomial that vanishes at all the nodes undoes that slope.
      const double multiple = at_flat * product(i) / product(flat);
      weight = {weight[0] - multiple, weight[1] - 2 * multiple * inverses};
    }
    for (int order = 0; order < 2; ++order) {
      taps[order][kMostReach + j - i] = weight[order];
      taps[order][kMostReach] -= weight[order];
    }
  }
  return taps;
}

std::vector<double> nodes_in(const Span& span, double usual) {
  std::vector<Focus> foci = span.bulk;
  foci.insert(foci.end(), span.extra.begin(), span.extra.end());
  for (Focus& focus : foci) focus.scale = std::max(focus.scale, 1e-9 * span.width());
  // The coordinate and its derivative.
  const auto coordinate = [&](double x) {
    Pair sum{};
    for (const auto& [centre, scale, weight] : foci) {
      const double u = (x - centre) / scale;
      const double root = std::sqrt(1 + u * u);
      sum[0] += weight * std::copysign(std::log(std::abs(u) + root), u);
      sum[1] += weight / (scale * root);
    }
    return sum;
  };
  Pair here = coordinate(span.ends[0]);
  const Pair range{here[0], coordinate(span.ends[1])[0]};
  const double need = std::pow((range[1] - range[0]) / kUsualLength, 0.6);
  if (!std::isfinite(need)) throw SolverError("the law is too wide for a grid in two states");
  std::vector<double> nodes(std::lround(usual * std::clamp(need, 0.9, 2.0)), span.ends[0]);
  for (int i = 1; i + 1 < count_of(nodes); ++i) {
    const double wanted = std::lerp(range[0], range[1], i / (count_of(nodes) - 1.0));
    // Newton's method, kept within a bracket.
    Pair bracket{nodes[i - 1], span.ends[1]};
    double x = nodes[i - 1];
    for (int round = 0; round < 100 && std::abs(wanted - here[0]) > 1e-12; ++round) {
      x += (wanted - here[0]) / here[1];
      if (!(x >= bracket[0] && x <= bracket[1])) x = (bracket[0] + bracket[1]) / 2;
      here = coordinate(x);
      bracket[here[0] < wanted ? 0 : 1] = x;
    }
    nodes[i] = x;
  }
  nodes.back() = span.ends[1];
  return nodes;
}

int even_reach(const std::vector<double>& nodes, int i, int reach) {
  Pair extremes{HUGE_VAL, 0.0};
  for (int k = 1; k <= reach; ++k) {
    for (const int cell : {i - k, i + k - 1}) {
      if (cell < 0 || cell + 1 >= count_of(nodes)) continue;
      const double width = nodes[cell + 1] - nodes[cell];
      extremes = {std::min(extremes[0], width), std::max(extremes[1], width)};
    }
    if (k > 2 && extremes[1] > kMostUneven * extremes[0]) return k - 1;
  }
  return reach;
}

// The same from differences in the index of the nodes, by the chain rule. Unlike polynomials in x,
// these stay stable however quickly the cells shrink towards a boundary.
std::array<Taps, 2> mapped_derivatives(const std::vector<double>& nodes, int i,
                                       std::array<int, 2> room, int flat) {
  static const std::vector<double> indices{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10};
  std::array<Taps, 2> taps = derivatives(indices, kMostReach, room, -1);
  Pair map{};
  for (int k = -room[0]; k <= room[1]; ++k) {
    for (int order = 0; order < 2; ++order) {
      map[order] += taps[order][kMostReach + k] * (nodes[i + k] - nodes[i]);
    }
  }
  if (flat >= 0) taps = derivatives(indices, kMostReach, room, kMostReach + flat - i);
  for (int k = 0; map[0] != 0.0 && k < count_of(taps[0]); ++k) {
    taps[0][k] /= map[0];
    taps[1][k] = (taps[1][k] - map[1] * taps[0][k]) / (map[0] * map[0]);
  }
  return taps;
}

bool is_graded(const std::vector<double>& nodes, int i, const Span& span) {
  if (std::ranges::count(span.edges, Edge::kQuiet, &Edge::kind) > 0) return true;
  const int middle = std::clamp(i, 1, count_of(nodes) - 2);
  const double ratio = (nodes[middle + 1] - nodes[middle]) / (nodes[middle] - nodes[middle - 1]);
  const Edge& edge = span.edges[ratio > 1 ? 0 : 1];
  return edge.is_singular && edge.is_closed() && std::max(ratio, 1 / ratio) > 1.1;
}

Differences differences_at(const std::vector<double>& nodes, int i, int most, const Span& span) {
  const int count = count_of(nodes);
  Differences d{};
  const int reach = d.reach = even_reach(nodes, i, most);
  const bool is_mapped = is_graded(nodes, i, span);
  const auto taps = is_mapped ? mapped_derivatives : derivatives;
  const int used = is_mapped ? most : reach;
  const std::array<int, 2> room{std::min(i, used), std::min(count - 1 - i, used)};
  const int least = std::min(room[0], room[1]);
  const int near = 2 * i < count ? 0 : 1;
  d.spacing = (nodes[std::min(i + 1, count - 1)] - nodes[std::max(i - 1, 0)]) / (least ? 2 : 1);
  if (!(d.spacing > 1e-11 * std::abs(nodes[i]) && d.spacing > 1e-100 && d.spacing < 1e100)) {
    throw SolverError("the law is too narrow or too wide for a grid in two states");
  }
  d.is_regular = least == most && !is_mapped;
  // Stencils keep their order at a closed edge, and become one-sided.
  const Edge& edge = span.edges[near];
  const bool walled = least < used && edge.is_closed();
  const bool reflects = walled && edge.kind == Edge::kNoisy && edge.fate == kAlive;
  const int flat = reflects ? near * (count - 1) : -1;
  std::array<int, 2> even{least, least};
  if (walled) even[1 - near] = std::min(least + 2, used);
  const std::array both = taps(nodes, i, even, flat);
  d.central = both[0];
  d.second = walled ? taps(nodes, i, room, flat)[1] : both[1];
  for (int side = 0; side < 2; ++side) {
    std::array<int, 2> taken{};
    taken[side] = walled ? room[side] : std::min(room[side], room[1 - side] + 2);
    const int behind = taken[side] - (walled && side == near ? 0 : 1);
    taken[1 - side] = std::clamp(behind, 0, room[1 - side]);
    d.leaning[side] = taps(nodes, i, taken, -1)[0];
  }
  if (least == 0 && !walled) {
    d.second[kMostReach] = -2 / (d.spacing * d.spacing);
    d.second[kMostReach + 1 - 2 * near] = -d.second[kMostReach];
  }
  return d;
}

}  // namespace

Ruler::Ruler(const Span& extent, double usual, int reach)
    : span(extent), reach(reach), nodes(nodes_in(extent, usual)) {
  differences.reserve(nodes.size());
  for (int i = 0; i < size(); ++i) differences.push_back(differences_at(nodes, i, reach, span));
}

int Ruler::interpolation(double x, Taps& weights, bool stays_alive) const {
  const int above = static_cast<int>(std::ranges::upper_bound(nodes, x) - nodes.begin());
  const int cell = std::clamp(above, 1, size() - 1);
  const int first = std::clamp(cell - reach, 0, size() - 2 * reach);
  const int own = differences[cell].reach;
  int from = std::clamp(cell - own, 0, size() - 2 * own);
  int to = from + 2 * own - 1;
  // Near an open end the stencil shrinks, since one-sided interpolation amplifies the weights.
  if (!span.edges[1].is_closed()) from = std::max(from, 2 * cell - size() - 1);
  if (!span.edges[0].is_closed()) to = std::min(to, 2 * cell);
  const auto is_barred = [&](int side) {
    return stays_alive && span.edges[side].kind == Edge::kNoisy && span.edges[side].fate != kAlive;
  };
  if (from == 0 && is_barred(0)) to = std::min(to, ++from + cell + 3);
  if (to == size() - 1 && is_barred(1)) from = std::max(from, --to - (size() - cell) - 3);
  weights = {};
  const double unit = 1 / (nodes[to] - nodes[from]);
  for (int j = from; j <= to; ++j) {
    Pair fraction{1.0, 1.0};
    for (int k = from; k <= to; ++k) {
      if (k == j) continue;
      fraction[0] *= (x - nodes[k]) * unit;
      fraction[1] *= (nodes[j] - nodes[k]) * unit;
    }
    weights[j - first] = fraction[0] / fraction[1];
  }
  return first;
}

}  // namespace dgpc::detail::plane
