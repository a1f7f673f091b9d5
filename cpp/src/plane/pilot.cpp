#include "plane/pilot.hpp"

#include <cmath>

#include "engine/forever.hpp"
#include "plane/wander.hpp"

namespace dgpc::detail::plane {
namespace {

// For the limit of long times, the paths set out for this time and give up on the way.
constexpr double kEndless = 1e15;
// Each sixth of the values draws nodes to itself, so that they crowd at a peak and thin out in a
// long tail. The scale of each focus is seven times its range, which keeps the map smooth.
Span span_of(std::vector<double> values, std::array<Tail, 2>& tails) {
  // Evenly thinned values show the bulk as well, and are quicker to sort.
  std::vector<double> few;
  for (Index k = 0; k < std::ssize(values); k += std::ssize(values) / 1000 * 2 + 1) {
    few.push_back(values[k]);
  }
  std::ranges::sort(few);
  const auto quantile = [&](double p) { return few[static_cast<Index>(p * count_of(few))]; };
  Span span{};
  span.ends = span.core = {quantile(0.02), quantile(0.98)};
  const std::array marks{0.02, 0.18, 0.34, 0.5, 0.66, 0.82, 0.98};
  for (int k = 1; k < count_of(marks); ++k) {
    const Pair range{quantile(marks[k - 1]), quantile(marks[k])};
    const double scale =
        std::clamp(7 * (range[1] - range[0]), 0.08 * span.width(), 1.5 * span.width());
    span.bulk.push_back({(range[0] + range[1]) / 2, scale, 1.0 / 6});
  }
  for (int side = 0; side < 2; ++side) {
    const auto outer = values.begin() + std::ssize(values) / 1000;
    const auto is_further = [&](double x, double y) { return outwards(side) * (x - y) > 0; };
    std::partial_sort(values.begin(), outer + 1, values.end(), is_further);
    tails[side] = {quantile(side == 0 ? 1 / 12.0 : 11 / 12.0), *outer, values.front()};
  }
  return span;
}

// Lets the frame follow each state that may glide and has gone further than its spread.
bool set_gliding(Frame& frame, const std::vector<Pair>& starts, const std::vector<Pair>& ends,
                 double duration) {
  bool glides = false;
  for (int a = 0; a < 2 && !ends.empty(); ++a) {
    Pair means{};
    double variance = 0.0;
    for (int i = 0; i < kPaths; ++i)
      means = {means[0] + starts[i][a] / kPaths, means[1] + ends[i][a] / kPaths};
    for (const Pair& end : ends) variance += (end[a] - means[1]) * (end[a] - means[1]) / kPaths;
    if (!frame.may_glide(a) || !(std::abs(means[1] - means[0]) > 2.5 * std::sqrt(variance)))
      continue;
    frame.glide(a, (means[1] - means[0]) / duration);
    glides = true;
  }
  return glides;
}

Rectangle joined(Rectangle a, const Rectangle& b) {
  for (int i = 0; i < 2; ++i) {
    a.low[i] = std::min(a.low[i], b.low[i]);
    a.high[i] = std::max(a.high[i], b.high[i]);
  }
  return a;
}

bool dwarfs(const Rectangle& whole, const Rectangle& part, double slack) {
  return whole.high[0] - whole.low[0] > slack * (part.high[0] - part.low[0]) ||
         whole.high[1] - whole.low[1] > slack * (part.high[1] - part.low[1]);
}

}  // namespace

void Stage::widen(double tolerance) {
  const double further = (std::sqrt(-2 * std::log(tolerance)) + 0.7 - 3) / 1.6;
  for (int a = 0; a < 2; ++a) {
    Span& span = box[a];
    const auto reach = [&](int side, double x) {
      if (outwards(side) * (x - span.ends[side]) > 0) span.ends[side] = x;
    };
    for (int side = 0; side < 2; ++side) {
      const auto [inner, outer, extreme] = tails[a][side];
      reach(side, outer + further * (outer - inner));
      reach(side, extreme + 0.6 * further * (outer - inner));
    }
    // A start at the very end of the range still needs room for its stencil.
    const double margin = 0.15 * span.width();
    for (int side = 0; side < 2; ++side)
      reach(side, tails[a][side].extreme + outwards(side) * margin);
  }
}

std::vector<Stage> plan_stages(Fields& fields, const Masses& start,
                               const std::vector<double>& times, double slack) {
  std::vector<Pair> starts = draws(start);
  std::vector<Pair> ends = starts;
  const bool is_limit = times.back() == kForever;
  std::vector<Cloud> clouds = wander(fields, ends, is_limit ? std::vector{0.0, kEndless} : times);
  if (!is_limit && set_gliding(fields.frame(), starts, ends, times.back() - times.front())) {
    clouds = wander(fields, starts, times);
  }
  const int count = count_of(clouds);
  std::vector<Rectangle> ranges;
  ranges.reserve(count);
  for (const auto& [x, y] : clouds) {
    ranges.push_back(
        {{std::ranges::min(x), std::ranges::min(y)}, {std::ranges::max(x), std::ranges::max(y)}});
  }
  std::vector<Rectangle> rest = ranges;
  for (int k = count - 2; k >= 0; --k) rest[k] = joined(rest[k], rest[k + 1]);
  std::vector<Stage> stages;
  Rectangle before = ranges[0];
  for (int first = 0, end = 0; first < count; first = end) {
    Rectangle whole = ranges[first];
    for (end = first + 1; end < count; ++end) {
      whole = joined(whole, ranges[end]);
      if (dwarfs(whole, ranges[first], slack) || dwarfs(whole, rest[end], slack)) break;
    }
    // A short last stage is not worth a box of its own.
    if (!dwarfs(rest[first], ranges[first], 1.2 * slack) &&
        !dwarfs(rest[first], ranges.back(), slack)) {
      end = count;
    }
    Stage& stage = stages.emplace_back();
    stage.end = end;
    stage.is_afresh =
        first == 0 || (fields.autonomous() && !dwarfs(joined(before, whole), whole, 1.1));
    before = joined(before, whole);
    for (int a = 0; a < 2; ++a) {
      std::vector<double> values;
      if (first > 0) values.assign(clouds[first - 1][a].end() - kPaths, clouds[first - 1][a].end());
      for (int k = first; k < end; ++k) {
        values.insert(values.end(), clouds[k][a].begin(), clouds[k][a].end());
      }
      stage.box[a] = span_of(std::move(values), stage.tails[a]);
    }
  }
  return stages;
}

}  // namespace dgpc::detail::plane
