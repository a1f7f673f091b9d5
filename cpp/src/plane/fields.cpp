#include "plane/fields.hpp"

#include <cmath>
#include <numbers>

#include "graph/derivative.hpp"

namespace dgpc::detail::plane {
namespace {

// The two drifts, the rate, the columns of the Jacobian, and then the two coefficients of each
// noise.
std::vector<int> roots_of(Equations& equations, States states) {
  const Field drift = converted_drift(equations, std::vector(equations.noises.size(), true));
  const std::vector<int> all = dense(drift, equations.size());
  std::vector<int> roots{all[states[0]], all[states[1]], rate_of(equations.graph, drift)};
  const std::vector<int> pair{roots[0], roots[1]};
  for (const int state : states) {
    const std::vector<int> column =
        derivatives_along(equations.graph, {{state, Graph::kOne}}, pair);
    roots.insert(roots.end(), column.begin(), column.end());
  }
  for (const Field& noise : equations.noises) {
    for (const int state : states) roots.push_back(dense(noise, equations.size())[state]);
  }
  return roots;
}

bool holds(const Rectangle& box, Pair x) {
  return x[0] >= box.low[0] && x[0] <= box.high[0] && x[1] >= box.low[1] && x[1] <= box.high[1];
}

// Moves a place back to the boundaries that it has passed, and returns whether it is alive.
bool keep_within(const Frame& frame, Pair& x) {
  for (int a = 0; a < 2; ++a) {
    for (int side = 0; side < 2; ++side) {
      const std::optional<Fence>& fence = frame.fence(a, side);
      if (!fence || outwards(side) * (x[a] - fence->level) < 0) continue;
      if (fence->absorbs) return false;
      x[a] = fence->level;
    }
  }
  return true;
}

void move_to_frame(Local& local, Pair place, const std::array<Placement, 2>& frame) {
  for (int a = 0; a < 2; ++a) {
    const Placement& p = frame[a];
    const double inverse = 1 / p.scale;
    local.drift[a] = (local.drift[a] - p.shift_rate - p.scale_rate * place[a]) * inverse;
    local.diffusion[a] *= inverse * inverse;
    local.cross *= inverse;
    local.jacobian[a][a] -= p.scale_rate * inverse;
    local.jacobian[a][1 - a] *= frame[1 - a].scale * inverse;
  }
}

}  // namespace

double slow_rate(const Local& here) {
  const auto& j = here.jacobian;
  const double half = (j[0][0] + j[1][1]) / 2;
  const double square = half * half - j[0][0] * j[1][1] + j[0][1] * j[1][0];
  const double root = std::sqrt(std::abs(square));
  return square < 0 ? std::sqrt(half * half - square) : std::abs(half + root);
}

Pair damped(const Local& here, double h, Pair r) {
  const double a = 1 - h * here.jacobian[0][0];
  const double b = -h * here.jacobian[0][1];
  const double c = -h * here.jacobian[1][0];
  const double d = 1 - h * here.jacobian[1][1];
  const double determinant = a * d - b * c;
  return {(d * r[0] - b * r[1]) / determinant, (a * r[1] - c * r[0]) / determinant};
}

Fields::Fields(Equations& equations, Block& block, const std::vector<int>& guarded)
    : block_(block),
      frame_(equations, block),
      autonomous_(!frame_.moves() &&
                  std::ranges::none_of(equations.roots(),
                                       [&](int id) { return equations.graph[id].timed; })),
      local_(equations, roots_of(equations, block.states())),
      guarded_(equations, guarded) {}

std::vector<Local> Fields::at(const std::vector<Pair>& places, double t) {
  const std::array<Placement, 2> frame = frame_.at(t);
  const bool moves = !frame_.is_still();
  std::vector<Pair> states = moves ? places : std::vector<Pair>{};
  for (Pair& x : states) x = {frame[0].state(x[0]), frame[1].state(x[1])};
  const Matrix rows = block_.run(local_, moves ? states : places, t);
  std::vector<Local> result(places.size());
  for (Index i = 0; i < rows.columns(); ++i) {
    Local& local = result[i];
    local.drift = {rows[0][i], rows[1][i]};
    local.rate = rows[2][i] < kClampedRate ? rows[2][i] : 0.0;
    local.jacobian = {Pair{rows[3][i], rows[5][i]}, Pair{rows[4][i], rows[6][i]}};
    // The noises are squared here, because the graph would turn sqrt(x)^2 into x.
    for (int k = 7; k < local_.count; k += 2) {
      local.diffusion[0] += 0.5 * rows[k][i] * rows[k][i];
      local.diffusion[1] += 0.5 * rows[k + 1][i] * rows[k + 1][i];
      local.cross += 0.5 * rows[k][i] * rows[k + 1][i];
    }
    // Roots clamp their argument just above zero, where they should give no noise at all.
    for (double& diffusion : local.diffusion) {
      if (diffusion < 1e10 * kDomainFloor) diffusion = local.cross = 0.0;
    }
    if (moves) move_to_frame(local, places[i], frame);
  }
  return result;
}

// The paths take steps of the second-order Rosenbrock method of Verwer, Spee, Blom and Hundsdorfer,
// SIAM J. Sci. Comput. 20 (1999), which hardly damps a spiral.
std::vector<Pair> Fields::strays(std::vector<Pair> places, const Rectangle& home, double t) {
  constexpr double gamma = 1 - 1 / std::numbers::sqrt2;
  constexpr int most_steps = 6000;  // enough for about a hundred turns of a spiral
  const Pair size{home.high[0] - home.low[0], home.high[1] - home.low[1]};
  std::vector<Pair> ends;
  std::vector<double> steps;
  for (const Local& local : at(places, t)) steps.push_back(1e-3 / std::max(local.rate, 1e-9));
  for (int round = 0; round < most_steps && !places.empty(); ++round) {
    const Index n = std::ssize(places);
    const std::vector<Local> local = at(places, t);
    std::vector<Pair> first(n);
    std::vector<Pair> probes(n);
    for (Index i = 0; i < n; ++i) {
      first[i] = damped(local[i], gamma * steps[i], local[i].drift);
      for (int a = 0; a < 2; ++a) probes[i][a] = places[i][a] + steps[i] * first[i][a];
    }
    const std::vector<Local> ahead = at(probes, t);
    Index kept = 0;
    for (Index i = 0; i < n; ++i) {
      const double h = steps[i];
      const Pair second =
          damped(local[i], gamma * h,
                 {ahead[i].drift[0] - 2 * first[i][0], ahead[i].drift[1] - 2 * first[i][1]});
      Pair next{};
      double error = 0.0;
      for (int a = 0; a < 2; ++a) {
        next[a] = places[i][a] + h * (1.5 * first[i][a] + 0.5 * second[a]);
        const double allowed = 0.01 * (0.3 * size[a] + std::abs(places[i][a] - home.low[a]));
        error += std::abs(0.5 * h * (first[i][a] + second[a])) / allowed;
      }
      if (error <= 1 && (!keep_within(frame_, next) || holds(home, next))) continue;
      places[kept] = error <= 1 ? next : places[i];
      const double growth = std::isfinite(error) ? 0.8 / std::sqrt(error + 1e-9) : 0.0;
      steps[kept] = h * std::clamp(growth, 0.2, 3.0);
      // The path has come to rest elsewhere, or has exploded.
      if (steps[kept] < 1e40 && steps[kept] > 1e-40) {
        ++kept;
      } else {
        ends.push_back(places[kept]);
      }
    }
    places.resize(kept);
  }
  ends.insert(ends.end(), places.begin(), places.end());
  return ends;
}

}  // namespace dgpc::detail::plane
