#include "passage/span.hpp"

#include <cmath>

#include "passage/tip.hpp"

namespace dgpc::detail::passage {

Span::Span(const Reduction& reduction, const Walls& walls, int state, int other,
           const std::vector<double>& values) {
  Equations equations = reduction.equations;
  for (const Field& noise : equations.noises) {
    quiet = quiet && dense(noise, equations.size())[state] == Graph::kZero;
  }
  Coefficients coefficients(equations, state, {});
  const double start = values[state];
  const auto size_of = [](double x) { return x == 0 ? 1.0 : std::abs(x); };
  // An edge has to look alike at several values of the other state.
  std::vector<Instant> looks;
  for (const double shift : {0.0137, 0.271, 0.0}) {
    looks.push_back({0.0, values});
    const double room = walls.nearest(other, true).level - values[other];
    looks.back().values[other] += shift * std::min(size_of(values[other]), room);
  }
  for (const int side : {0, 1}) {
    const double way = side == 0 ? -1.0 : 1.0;
    const auto tip_at = [&](const Instant& look, double x) {
      const Probe probe = [&](double d) {
        const Local local = coefficients.at(look, x - way * d);
        return Local{-way * local.drift, local.diffusion};
      };
      return Tip::at_point(probe, x, -way, size_of(x - start), quiet, 1);
    };
    const Wall wall = walls.nearest(state, side == 1);
    std::vector<double> places{0.0, wall.level};
    for (int leap = 0; leap < 8; ++leap) {
      const double to = std::ldexp(size_of(start), 3 * leap);
      const double from = leap == 0 ? 0.0 : to / 8;
      const auto [low, high] = std::minmax({start + way * from, start + way * to});
      std::ranges::copy(coefficients.seams(looks[0], low, high), std::back_inserter(places));
    }
    std::ranges::sort(places, {}, [&](double x) { return way * x; });
    limits[side] = wall.level;
    if (wall.exit != Wall::kOpen) {
      ends[side] = {wall.exit >= 0 ? SpanEnd::Kind::exit : SpanEnd::Kind::mirror, wall.exit, quiet};
    }
    for (const double x : places) {
      if (way * (x - start) < 0 || std::isinf(x)) continue;
      const Tip tip = tip_at(looks[0], x);
      const auto agrees = [&](const Instant& look) {
        const Tip seen = tip_at(look, x);
        return seen.singular && seen.dies == tip.dies && (tip.dies || seen.pull > 0);
      };
      if (!agrees(looks[0]) || !agrees(looks[1]) || (quiet && !tip.dies) || tip.is_mild()) continue;
      if (x == start && tip.dies && !agrees(looks[2])) continue;
      if (x == start && side == 1 && limits[0] == x) continue;
      if (way * (x - wall.level) > 0) {  // The logarithm suits a price behind a barrier too.
        if (tip.dies && !tip.brief) remote[side] = x;
        break;
      }
      if (x == wall.level && wall.exit >= 0 && tip.is_reached()) {
        ends[side].singular = true;
        break;
      }
      limits[side] = x;
      if (tip.dies && !tip.brief && x != start) {
        remote[side] = x;
        ends[side] = {};
      } else {
        ends[side] = {tip.dies ? SpanEnd::Kind::trap : SpanEnd::Kind::edge, -1, tip.dies};
      }
      break;
    }
    for (const double x : places) {
      if (way * (x - start) >= 0 && way * (x - limits[side]) < 0) seams.push_back(x);
    }
  }
  std::ranges::sort(seams);
  seams.erase(std::ranges::unique(seams).begin(), seams.end());
}

double Span::to_y(double x) const {
  const auto [low, high] = remote;
  if (std::isinf(low) && std::isinf(high)) return x;
  return (std::isinf(low) ? 0.0 : std::log(x - low)) -
         (std::isinf(high) ? 0.0 : std::log(high - x));
}

std::array<double, 3> Span::from_y(double y) const {
  const auto [low, high] = remote;
  if (std::isinf(low) && std::isinf(high)) return {y, 1.0, 0.0};
  double x = low + (high - low) / (1 + std::exp(-y));
  if (std::isinf(low)) x = high - std::exp(-y);
  if (std::isinf(high)) x = low + std::exp(y);
  const double below = 1 / (x - low);
  const double above = 1 / (high - x);
  return {x, below + above, above * above - below * below};
}

Ticks::Ticks(const Span& span, std::vector<Focus> foci, int count)
    : foci_(std::move(foci)),
      origin_(stretched(span.box[0])[0]),
      step_((stretched(span.box[1])[0] - origin_) / (count - 1)) {
  for (int i = 0; i < count; ++i) {
    double y = i == 0 ? span.box[0] : span.box[1];
    // Newton's method within a bracket.
    double low = i == 0 ? y : nodes.back().y;
    double high = y;
    for (int turn = 0; i > 0 && i + 1 < count && turn < 200; ++turn) {
      if (turn == 0) y = low;
      const auto [value, slope, unused] = stretched(y);
      const double miss = value - origin_ - i * step_;
      if (std::abs(miss) < 1e-13) break;
      (miss < 0 ? low : high) = y;
      y -= miss / slope;
      if (!(y > low && y < high)) y = (low + high) / 2;
    }
    const auto [value, first, second] = stretched(y);
    const auto [x, slope, curvature] = span.from_y(y);
    nodes.push_back(
        {y, x, first * slope / step_, (second * slope * slope + first * curvature) / step_});
  }
}

std::array<double, 3> Ticks::stretched(double y) const {
  std::array<double, 3> sum{};
  for (const auto& [at, width, weight] : foci_) {
    const double length = std::hypot(y - at, width);
    sum[0] += weight * std::asinh((y - at) / width);
    sum[1] += weight / length;
    sum[2] -= weight * (y - at) / length / length / length;
  }
  return sum;
}

void Ticks::cut(double low, double high) {
  constexpr int fewest = 8;
  while (size() > fewest && nodes.back().y > high) nodes.pop_back();
  for (; size() > fewest && nodes.front().y < low; origin_ += step_) nodes.erase(nodes.begin());
}

}  // namespace dgpc::detail::passage
