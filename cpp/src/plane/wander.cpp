#include "plane/wander.hpp"

#include <cmath>
#include <numbers>
#include <numeric>
#include <random>

namespace dgpc::detail::plane {
namespace {

// Enough for about a hundred of the slower time scales.
constexpr int kMostRounds = 500;
// Just above one half, so that fast modes are damped but oscillations hardly are.
constexpr double kImplicit = 0.55;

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

}  // namespace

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

}  // namespace dgpc::detail::plane
