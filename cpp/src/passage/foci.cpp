// Where the nodes of a Surface gather.
#include <cmath>

#include "passage/surface.hpp"

namespace dgpc::detail::passage {

// A seam is a feature if the coefficients are much steeper close to it than further away. Its width
// is the distance out to which they stay so, and 0 for a jump.
void Surface::find_features(int axis) {
  constexpr int halvings = 30;
  constexpr std::size_t most = 4;
  const Span& span = spans_[axis];
  const double width = (sides_[axis][1].core - sides_[axis][0].core) / 2;
  for (const double seam : span.seams) {
    const double y = span.to_y(seam);
    if (!(y > span.box[0] && y < span.box[1]) || features_[axis].size() == most) continue;
    std::vector<std::array<double, 2>> points;
    for (int k = 0; k < halvings; ++k) {
      for (const double way : {-1.0, 0.0, 1.0}) {
        auto& point = points.emplace_back();
        point[axis] =
            span.from_y(std::clamp(y + way * std::ldexp(width, -k), span.box[0], span.box[1]))[0];
        point[1 - axis] = spans_[1 - axis].from_y(centre_[1 - axis])[0];
      }
    }
    const std::vector<Motion> motions = field_.at(points);
    int narrowest = 0;
    for (int part = 0; part < 4; ++part) {
      const auto value = [&](int i) {
        return (part < 2 ? motions[i].drift : motions[i].diffusion)[part % 2];
      };
      const auto slope = [&](int k) {
        const double middle = value(3 * k + 1);
        const double change = std::abs(value(3 * k) - middle) + std::abs(value(3 * k + 2) - middle);
        return change > 1e-12 * std::abs(middle) ? std::ldexp(change, k) : 0.0;
      };
      int steepest = 0;
      for (int k = 1; k < halvings; ++k) steepest = slope(k) > 1.2 * slope(steepest) ? k : steepest;
      if (slope(steepest) > 8 * slope(0)) narrowest = std::max(narrowest, steepest);
    }
    if (narrowest < 3) continue;
    features_[axis].push_back(
        {y, narrowest + 1 == halvings ? 0.0 : std::ldexp(width, -narrowest), 0.25});
  }
}

// A count of 0 stands for the pilot.
std::vector<Focus> Surface::foci(int axis, int count) {
  const Span& span = spans_[axis];
  const Span& other = spans_[1 - axis];
  const auto& [lower, upper] = sides_[axis];
  const double width = (upper.core - lower.core) / 2;
  std::vector<Focus> foci{{lower.core + width, width, 1.0}};
  if (count == 0) return foci;
  // Along the lines of the other axis's ends, and through the start.
  const auto motions_along = [&](int k, double fixed) {
    std::vector<std::array<double, 2>> points(65);
    for (int i = 0; i < count_of(points); ++i) {
      points[i][k] = spans_[k].from_y(std::lerp(sides_[k][0].core, sides_[k][1].core, i / 64.0))[0];
      points[i][1 - k] = fixed;
    }
    return field_.at(points);
  };
  const auto is_exit = [](const SpanEnd& end) { return end.kind == SpanEnd::Kind::exit; };
  const double fine = 4.0 / count;
  for (const Focus& feature : features_[axis]) {
    foci.push_back(
        {feature.at, feature.width > 0 ? feature.width : width * fine * fine, feature.weight});
  }
  for (const int side : {0, 1}) {
    const SpanEnd& end = span.ends[side];
    if (end.kind != SpanEnd::Kind::open) {
      // Corners and ends without noise are singular, so the nodes close in faster than they
      // multiply.
      double layer = width * (end.kind == SpanEnd::Kind::mirror ? fine * fine : 0.3);
      if (is_exit(end) && std::ranges::any_of(other.ends, is_exit)) layer = width * fine * fine;
      if (end.singular) layer = width * fine * fine * fine;
      if (is_exit(end) && !end.singular) {
        const Motion middle = motions_along(1 - axis, span.limits[side])[32];
        const double inward = side == 0 ? middle.drift[axis] : -middle.drift[axis];
        const double skin = span.from_y(span.box[side])[1] * middle.diffusion[axis] / inward;
        if (skin > 0) layer = std::min(layer, skin);
      }
      foci.push_back({span.box[side], layer, 0.25});
    }
    if (!is_exit(other.ends[side]) || !other.quiet) continue;
    // Where the drift runs along a boundary without noise, the boundary condition stops.
    const std::vector<Motion> motions = motions_along(axis, other.limits[side]);
    for (int i = 0; i < 64; ++i) {
      const double here = motions[i].drift[1 - axis];
      const double next = motions[i + 1].drift[1 - axis];
      if ((here > 0) == (next > 0)) continue;
      const double at = std::lerp(lower.core, upper.core, (i + here / (here - next)) / 64);
      foci.push_back({at, width * fine, 0.2});
      break;
    }
  }
  return foci;
}

}  // namespace dgpc::detail::passage
