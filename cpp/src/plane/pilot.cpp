#include "plane/pilot.hpp"

#include <cmath>
#include <numbers>
#include <numeric>
#include <random>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// Together they cost a few milliseconds, and find the tails to about three standard deviations.
constexpr int kPaths = 64;
constexpr int kMostRounds = 700;
// Just above one half, so that fast modes are damped but oscillations hardly are.
constexpr double kImplicit = 0.55;
// A stage ends when its box would be this many times as wide as a part of it needs. A new box
// costs a factorisation and leaves ripples.
constexpr double kMostSlack = 2.5;

// The values that each state took within one interval.
using Cloud = std::array<std::vector<double>, 2>;

class Dice {
 public:
  double uniform() { return (static_cast<double>(bits_() >> 11U) + 0.5) * 0x1p-53; }
  Pair normals() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    const double angle = 2 * std::numbers::pi * uniform();
    return {radius * std::cos(angle), radius * std::sin(angle)};
  }

 private:
  std::mt19937_64 bits_{1};  // NOLINT: results must repeat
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

// Whether no path crosses the place at which `here` was read. Side 0 has the law above it.
bool is_closed(const Local& here, int axis, int side) {
  return here.diffusion[axis] == 0.0 && (side == 0 ? -here.drift[axis] : here.drift[axis]) <= 0.0;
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

std::vector<Cloud> wander(Fields& fields, const Masses& start, const std::vector<double>& times) {
  Dice dice;
  std::vector<Cloud> clouds(times.size() - 1);
  std::vector<Pair> places = draws(start);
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
    hold_back(fields, places, next, t);
    const std::vector<Local> ahead = fields.at(next, t);
    const Pair extent{seen.high[0] - seen.low[0], seen.high[1] - seen.low[1]};
    for (int i = 0; i < kPaths; ++i) {
      if (clocks[i] >= times.back()) continue;
      const double h = steps[i];
      const Pair move{next[i][0] - places[i][0], next[i][1] - places[i][1]};
      const double error = bend(local[i], ahead[i], h, move, extent);
      const bool is_taken = error < 1 || (!fields.autonomous() && std::isfinite(error));
      steps[i] *= error < 0.3 ? 1.1 : 0.5;
      if (is_taken || !fields.autonomous()) clocks[i] += h;
      if (!is_taken) continue;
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

// Extrapolates each tail as a normal one, from two of its quantiles.
Span span_of(std::vector<double> values, double tolerance) {
  const Index n = std::ssize(values);
  const auto ranked = [&](int side, Index rank) {
    const auto at = values.begin() + (side == 0 ? rank : n - 1 - rank);
    std::nth_element(values.begin(), at, values.end());
    return *at;
  };
  // The two lie about 3 and 1.4 standard deviations out.
  const double further = (std::sqrt(-2 * std::log(tolerance)) + 0.7 - 3) / 1.6;
  Span span{};
  for (int side = 0; side < 2; ++side) {
    const double outer = ranked(side, n / 1000);
    const double tail = outer - ranked(side, n / 12);
    const Pair ends{outer + further * tail, ranked(side, 0) + 0.6 * further * tail};
    span.ends[side] = side == 0 ? std::ranges::min(ends) : std::ranges::max(ends);
    span.core[side] = ranked(side, n / 50);
  }
  // A start at the very end of the range still needs room for its stencil.
  const double margin = 0.15 * span.width();
  span.ends = {std::min(span.ends[0], ranked(0, 0) - margin),
               std::max(span.ends[1], ranked(1, 0) + margin)};
  return span;
}

// Ends the box at 0 or at 1 if the law lies on one side, the noise dies there, and the drift does
// not point across. A wall that fails elsewhere or later shows as a leak.
void place_walls(Fields& fields, Box& box, double t) {
  Box cut = box;
  for (Span& span : cut) {
    for (const double wall : {0.0, 1.0}) {
      // The paths overshoot a wall a little.
      const double slack = 0.1 * (span.core[1] - span.core[0]);
      const double near = 0.3 * span.width();
      if (span.core[0] >= wall - slack && span.ends[0] < wall + near && !span.walls[0]) {
        span.ends[0] = wall;
        span.walls[0] = true;
      } else if (span.core[1] <= wall + slack && span.ends[1] > wall - near && !span.walls[1]) {
        span.ends[1] = wall;
        span.walls[1] = true;
      }
    }
  }
  // Each round drops the walls that fail, which lengthens the others.
  for (int round = 0; round < 3; ++round) {
    for (int a = 0; a < 2; ++a) {
      for (int side = 0; side < 2; ++side) {
        if (!cut[a].walls[side]) continue;
        std::vector<Pair> probes(9);
        for (int k = 0; k < 9; ++k) {
          probes[k][a] = cut[a].ends[side];
          probes[k][1 - a] = std::lerp(cut[1 - a].ends[0], cut[1 - a].ends[1], k / 8.0);
        }
        const std::vector<Local> on = fields.at(probes, t);
        for (Pair& probe : probes) probe[a] = (cut[a].ends[0] + cut[a].ends[1]) / 2;
        // A state without noise of its own is smooth across a place that its drift only leaves,
        // and one-sided stencils there would be unstable.
        const bool is_needed =
            std::ranges::all_of(on, [&](const Local& here) { return here.drift[a] == 0.0; }) ||
            std::ranges::any_of(fields.at(probes, t),
                                [&](const Local& here) { return here.diffusion[a] > 0.0; });
        if (is_needed &&
            std::ranges::all_of(on, [&](const Local& here) { return is_closed(here, a, side); }))
          continue;
        cut[a].walls[side] = false;
        cut[a].ends[side] = box[a].ends[side];
      }
    }
  }
  box = cut;
  for (Span& span : box) {
    if (!(span.width() > 0)) throw SolverError("the law is too narrow for a grid in two states");
    for (double& end : span.core) end = std::clamp(end, span.ends[0], span.ends[1]);
  }
}

Rectangle joined(Rectangle a, const Rectangle& b) {
  for (int i = 0; i < 2; ++i) {
    a.low[i] = std::min(a.low[i], b.low[i]);
    a.high[i] = std::max(a.high[i], b.high[i]);
  }
  return a;
}

bool dwarfs(const Rectangle& whole, const Rectangle& part) {
  return whole.high[0] - whole.low[0] > kMostSlack * (part.high[0] - part.low[0]) ||
         whole.high[1] - whole.low[1] > kMostSlack * (part.high[1] - part.low[1]);
}

}  // namespace

std::vector<Stage> plan_stages(Fields& fields, const Masses& start,
                               const std::vector<double>& times, double tolerance) {
  const std::vector<Cloud> clouds = wander(fields, start, times);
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
  for (int first = 0, end = 0; first < count; first = end) {
    Rectangle whole = ranges[first];
    for (end = first + 1; end < count; ++end) {
      whole = joined(whole, ranges[end]);
      if (dwarfs(whole, ranges[first]) || dwarfs(whole, rest[end])) break;
    }
    Box box{};
    for (int a = 0; a < 2; ++a) {
      std::vector<double> values;
      if (first > 0) values.assign(clouds[first - 1][a].end() - kPaths, clouds[first - 1][a].end());
      for (int k = first; k < end; ++k) {
        values.insert(values.end(), clouds[k][a].begin(), clouds[k][a].end());
      }
      box[a] = span_of(std::move(values), tolerance);
    }
    place_walls(fields, box, (times[first] + times[end]) / 2);
    stages.push_back({end, box});
  }
  return stages;
}

}  // namespace dgpc::detail::plane
