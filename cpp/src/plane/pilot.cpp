#include "plane/pilot.hpp"

#include <cmath>
#include <numbers>
#include <numeric>
#include <random>

#include "engine/forever.hpp"

namespace dgpc::detail::plane {
namespace {

// Together they cost a few milliseconds, and find the tails to about three standard deviations.
constexpr int kPaths = 64;
constexpr int kMostRounds = 500;
// For the limit of long times, the paths set out for this time and give up on the way.
constexpr double kEndless = 1e15;
// Just above one half, so that fast modes are damped but oscillations hardly are.
constexpr double kImplicit = 0.55;

// The values that each state took within one interval.
using Cloud = std::array<std::vector<double>, 2>;

// Deals from one table of random numbers, since fresh ones would take most of the pilot's time.
class Dice {
 public:
  Pair normals() {
    static const std::vector<Pair> table = [] {
      std::mt19937_64 bits{1};  // NOLINT: results must repeat
      const auto uniform = [&] { return (static_cast<double>(bits() >> 11U) + 0.5) * 0x1p-53; };
      std::vector<Pair> pairs(kFaces);
      for (int k = 0; k < kFaces; k += 2) {
        const double radius = std::sqrt(-2 * std::log(uniform()));
        const double angle = 2 * std::numbers::pi * uniform();
        pairs[k] = {radius * std::cos(angle), radius * std::sin(angle)};
        pairs[k + 1] = {-pairs[k][0], -pairs[k][1]};
      }
      return pairs;
    }();
    return table[below(kFaces)];
  }
  // By the congruential generator of Knuth's MMIX.
  int below(int count) {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return static_cast<int>((state_ >> 32U) * static_cast<std::uint64_t>(count) >> 32U);
  }

 private:
  static constexpr int kFaces = 2048;
  std::uint64_t state_ = 1;
};

// Evenly spaced in the cumulative weight.
std::vector<Pair> draws(const Masses& law) {
  std::vector<double> total(law.weights.size());
  std::partial_sum(law.weights.begin(), law.weights.end(), total.begin());
  const double sum = total.back();
  std::vector<Pair> places;
  Index p = 0;
  for (int i = 0; i < kPaths; ++i) {
    while (p + 1 < std::ssize(total) && total[p] < sum * (i + 0.5) / kPaths) ++p;
    places.push_back(law.places[p]);
  }
  return places;
}

Pair increment(const Local& here, double h, Pair normals) {
  const double first = std::sqrt(2 * h * here.diffusion[0]);
  const double shared = first > 0 ? 2 * h * here.cross / first : 0.0;
  const double own = std::sqrt(std::max(2 * h * here.diffusion[1] - shared * shared, 0.0));
  return damped(here, kImplicit * h,
                {h * here.drift[0] + first * normals[0],
                 h * here.drift[1] + shared * normals[0] + own * normals[1]});
}

// How far a step has left the range in which the drift is linear, relative to its own length.
double bend(const Local& here, const Local& there, double h, Pair move, Pair extent) {
  Pair rest{};
  for (int a = 0; a < 2; ++a) {
    const Pair& row = here.jacobian[a];
    rest[a] = h * (there.drift[a] - here.drift[a] - row[0] * move[0] - row[1] * move[1]);
  }
  rest = damped(here, kImplicit * h, rest);
  double sum = 0.0;
  for (int a = 0; a < 2; ++a) {
    sum += std::abs(rest[a]) / (std::abs(move[a]) + 0.3 * extent[a] + 1e-300);
  }
  return sum + 0.0 * (there.diffusion[0] + there.diffusion[1]);  // NaN outside the domain
}

// Stops the steps that would cross a closed place at 0 or at 1 short of it.
void hold_back(Fields& fields, const std::vector<Pair>& from, std::vector<Pair>& to, double t) {
  for (int i = 0; i < kPaths; ++i) {
    for (int a = 0; a < 2; ++a) {
      for (const double wall : {0.0, 1.0}) {
        if (!((from[i][a] - wall) * (to[i][a] - wall) < 0)) continue;
        Pair on = from[i];
        on[a] = wall;
        if (!is_closed(fields.at({on}, t)[0], a, from[i][a] > wall ? 0 : 1)) continue;
        to[i][a] = std::lerp(from[i][a], wall, 0.7);
      }
    }
  }
}

enum class Outcome : int { kInside, kAbsorbed, kTooLong };

// Reflects a step at the boundaries, or ends it on one that absorbs.
Outcome meet_fences(const Frame& frame, const Local& here, double h, Pair from, Pair& to) {
  Outcome outcome = Outcome::kInside;
  for (int a = 0; a < 2; ++a) {
    for (int side = 0; side < 2; ++side) {
      const std::optional<Fence>& fence = frame.fence(a, side);
      if (!fence || outwards(side) * (to[a] - fence->level) < 0) continue;
      const std::optional<Fence>& other = frame.fence(a, 1 - side);
      const bool bounces = !fence->absorbs && here.diffusion[a] > 0;
      // A drift holds the law within D / a of a boundary that reflects.
      if ((other && std::abs(to[a] - from[a]) > 0.5 * std::abs(fence->level - other->level)) ||
          (bounces &&
           here.drift[a] * std::abs(here.drift[a]) * outwards(side) * h > here.diffusion[a])) {
        return Outcome::kTooLong;
      }
      to[a] = bounces ? 2 * fence->level - to[a] : fence->level;
      if (fence->absorbs) outcome = Outcome::kAbsorbed;
    }
  }
  return outcome;
}

// The paths go from `places`, and leave their ends there. Those are empty if they gave up.
std::vector<Cloud> wander(Fields& fields, std::vector<Pair>& places,
                          const std::vector<double>& times) {
  Dice dice;
  std::vector<Cloud> clouds(times.size() - 1);
  const double span = times.back() - times.front();
  std::vector<Local> local = fields.at(places, times.front() + 1e-9 * span);
  double step = span / 300;
  for (const Local& here : local) step = std::min(step, 0.05 / here.rate);
  std::vector<double> steps(kPaths, step);
  std::vector<double> clocks(kPaths, times.front());
  Rectangle seen{places[0], places[0]};
  const auto note = [&](Pair x, double t) {
    const auto after = std::lower_bound(times.begin() + 1, times.end() - 1, t);
    for (int a = 0; a < 2; ++a) {
      clouds[after - times.begin() - 1][a].push_back(x[a]);
      seen.low[a] = std::min(seen.low[a], x[a]);
      seen.high[a] = std::max(seen.high[a], x[a]);
    }
  };
  for (const Pair& x : places) note(x, times.front());
  std::vector<Pair> next(kPaths);
  for (int round = 0; round < kMostRounds && std::ranges::min(clocks) < times.back(); ++round) {
    for (int i = 0; i < kPaths; ++i) {
      steps[i] = std::min({steps[i], span / 100, 0.25 / slow_rate(local[i])});
    }
    // Forcing is read at one time for all the paths, so they keep in step.
    if (!fields.autonomous()) std::ranges::fill(steps, std::ranges::min(steps));
    for (int i = 0; i < kPaths; ++i) {
      const Pair move = increment(local[i], steps[i], dice.normals());
      next[i] = {places[i][0] + move[0], places[i][1] + move[1]};
    }
    const double t = std::min(clocks[0] + steps[0], times.back());
    fields.workers().charge(50.0 * kPaths);
    hold_back(fields, places, next, t);
    std::array<Outcome, kPaths> outcomes{};
    for (int i = 0; fields.frame().is_fenced() && i < kPaths; ++i) {
      outcomes[i] = meet_fences(fields.frame(), local[i], steps[i], places[i], next[i]);
    }
    const std::vector<Local> ahead = fields.at(next, t);
    const Pair extent{seen.high[0] - seen.low[0], seen.high[1] - seen.low[1]};
    for (int i = 0; i < kPaths; ++i) {
      if (clocks[i] >= times.back()) continue;
      const double h = steps[i];
      const Pair move{next[i][0] - places[i][0], next[i][1] - places[i][1]};
      const double error =
          outcomes[i] == Outcome::kTooLong ? HUGE_VAL : bend(local[i], ahead[i], h, move, extent);
      const bool is_taken = error < 1 || (!fields.autonomous() && std::isfinite(error));
      steps[i] *= error < 0.3 ? 1.1 : 0.5;
      if (is_taken || !fields.autonomous()) clocks[i] += h;
      if (!is_taken) continue;
      if (outcomes[i] == Outcome::kAbsorbed) {
        note(next[i], clocks[i]);
        const auto other = dice.below(kPaths);
        places[i] = places[other];
        local[i] = local[other];
        continue;
      }
      places[i] = next[i];
      local[i] = ahead[i];
      // A long step damps the noise of a fast state, which is put back for the record.
      Pair x = places[i];
      const Pair normals = dice.normals();
      for (int a = 0; a < 2; ++a) {
        const double excess = (kImplicit - 0.5) * h;
        const double damping = std::max(-local[i].jacobian[a][a], 0.0);
        const double variance = local[i].diffusion[a] * excess / (1 + excess * damping);
        if (h * damping > 1) x[a] += std::sqrt(variance) * normals[a];
      }
      note(x, clocks[i]);
    }
  }
  if (std::ranges::min(clocks) < times.back()) places.clear();
  // An interval that the paths have skipped, or not reached, is taken to be like the one before.
  for (int k = 1; k < count_of(clouds); ++k) {
    for (int a = 0; a < 2 && count_of(clouds[k][a]) < kPaths; ++a) {
      const std::vector<double>& before = clouds[k - 1][a];
      const Index count = std::min<Index>(std::ssize(before), Index{20} * kPaths);
      clouds[k][a].insert(clouds[k][a].end(), before.end() - count, before.end());
    }
  }
  return clouds;
}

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
