#include "plane/wells.hpp"

#include <cmath>

namespace dgpc::detail::plane {

std::vector<Pair> other_wells(Fields& fields, const Mesh& mesh, double furthest, double t) {
  Rectangle home{};
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh.rulers[a];
    const int margin = ruler.size() / 10;
    home.low[a] = ruler.nodes[ruler.span.is_open(0) ? margin : 0];
    home.high[a] = ruler.nodes[ruler.size() - 1 - (ruler.span.is_open(1) ? margin : 0)];
  }
  std::vector<Pair> probes;
  for (int ring = 0; std::pow(2.2, ring) <= furthest; ++ring) {
    const double distance = std::pow(2.2, ring);
    for (int k = 0; k < 7; ++k) {
      const double angle = 0.9 * k + distance;  // seven such angles go once round
      const Pair way{std::cos(angle), std::sin(angle)};
      const double stretch = distance / std::max(std::abs(way[0]), std::abs(way[1]));
      Pair& probe = probes.emplace_back();
      for (int a = 0; a < 2; ++a) {
        const Span& span = mesh.rulers[a].span;
        const int side = way[a] < 0 ? 0 : 1;
        const double offset = way[a] * (span.is_open(side) ? stretch : 0.99);
        probe[a] = span.ends[0] + 0.5 * (1 + offset) * span.width();
      }
    }
  }
  return fields.strays(probes, home, t);
}

void take_in(const std::vector<Pair>& wells, const Mesh& mesh, Box& better) {
  const Box old{mesh.rulers[0].span, mesh.rulers[1].span};
  Box wider = old;
  bool is_wider = false;
  for (const Pair& well : wells) {
    const auto beyond = [&](int a) {
      return std::max(old[a].ends[0] - well[a], well[a] - old[a].ends[1]) / old[a].width();
    };
    if (!(beyond(0) < 6 && beyond(1) < 6) || std::max(beyond(0), beyond(1)) < 0) continue;
    is_wider = true;
    for (int a = 0; a < 2; ++a) {
      Span& span = wider[a];
      const double room = 0.6 * old[a].width();
      span.centre_on({std::min(span.core[0], well[a]), std::max(span.core[1], well[a])});
      if (span.is_open(0)) span.ends[0] = std::min(span.ends[0], well[a] - room);
      if (span.is_open(1)) span.ends[1] = std::max(span.ends[1], well[a] + room);
    }
  }
  if (is_wider) better = wider;
}

bool has_one_well(Fields& fields, const Mesh& mesh, const Buffer& weights, Pair start, double t) {
  const int length = mesh.rulers[1].size();
  const auto peak = static_cast<int>(std::ranges::max_element(weights) - weights.begin());
  Rectangle home{};
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh.rulers[a];
    const int node = a == 0 ? peak / length : peak % length;
    home.low[a] = ruler.nodes[std::max(node - ruler.size() / 12, 0)];
    home.high[a] = ruler.nodes[std::min(node + ruler.size() / 12, ruler.size() - 1)];
  }
  std::vector<Pair> probes{start};
  for (int k = 1; k < 21; ++k) {  // a Fibonacci lattice
    probes.push_back({mesh.rulers[0].nodes[mesh.rulers[0].size() * k / 21],
                      mesh.rulers[1].nodes[length * (13 * k % 21) / 21]});
  }
  return fields.autonomous() && fields.strays(probes, home, t).empty();
}

}  // namespace dgpc::detail::plane
