// How a line gets from its start to a first grid.
#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/forcing.hpp"
#include "grid/cloud.hpp"
#include "grid/line.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// More points than this stand for a density, and are not resolved one by one.
constexpr int kFewPoints = 256;

}  // namespace

Line::Line(const LineTools& tools, Rule start, Instant now)
    : tools_(tools),
      mesher_(tools.coefficients, tools.accuracy, tools.basis),
      start_(std::move(start)),
      law_{&tools.basis, {}, {}},
      now_(std::move(now)),
      began_(now_.time) {
  const Profile earlier = recognised(start_);
  start_ = sorted_masses(start_);
  if (start_.nodes.front() == start_.nodes.back()) start_ = {{start_.nodes[0]}, {1.0}};
  now_.values[tools_.coefficients.state()] = spread_of(start_).mean;
  if (start_.nodes.size() > 1) action_ = HUGE_VAL;
  if (!earlier.elements.empty()) adopt(earlier);
  if (tools_.coefficients.walls().empty()) return;
  arrive();
  if (!rough_ && law_.survival > 0.0) tools_.stepper.read_fluxes(law_, now_);
}

void Line::adopt(const Profile& earlier) {
  const ElementBasis& basis = tools_.basis;
  const ElementBasis& old = *earlier.basis;
  for (const Element& element : earlier.elements) {
    Element& copy = law_.elements.emplace_back(Element{element.low, element.high});
    for (int i = 0; i < std::max(basis.size, old.size); ++i) {
      if (old.size >= basis.size) {
        basis.deposit(copy, element.at(old.nodes[i]), element.weights[i]);
        continue;
      }
      const Nodal shares = old.lagrange(basis.nodes[i]);
      for (int j = 0; j < old.size; ++j) {
        copy.weights[i] += basis.gauss[i] * shares[j] * element.weights[j] / old.gauss[j];
      }
    }
  }
  // Edges that lay on seams come back with some rounding.
  for (int e = 0; e <= count_of(law_.elements); ++e) {
    Element& below = law_.elements[std::max(e - 1, 0)];
    Element& above = law_.elements[std::min(e, count_of(law_.elements) - 1)];
    double& edge = e == 0 ? above.low : below.high;
    const double slack = 1e-3 * std::min(below.width(), above.width());
    const std::vector<double> seams = tools_.coefficients.seams(now_, edge - slack, edge + slack);
    if (!seams.empty()) edge = seams[0];
    if (&below != &above) {
      above.low = edge;
    } else if (!seams.empty() || earlier.ends[e > 0].mass != 0.0) {
      law_.ends[e > 0] = {EndKind::open, earlier.ends[e > 0].mass, true, false};
    }
  }
  mesher_.classify(law_, now_);
  start_ = {};
  rough_ = false;
}

// How far the noise spreads a point within a time h.
double Line::width_after(double x, double h, double end) {
  Coefficients& model = tools_.coefficients;
  Instant when = now_;
  when.values[model.state()] = x;
  const std::vector<double> rates = model.rates(when);
  double diffusion = 0.0;
  for (int k = 1; k <= 4; ++k) {
    model.follow(when, inside(now_.time + k * h / 4, now_.time, end), h / 4, rates, true);
    diffusion += model.at(when, when.values[model.state()]).diffusion / 4;
  }
  return std::sqrt(2 * diffusion * h);
}

// A time within which the coefficients hardly change over the spread of any starting point.
double Line::first_step(double end) {
  Coefficients& model = tools_.coefficients;
  double h = std::min(end - now_.time, step_);
  const Spread spread = spread_of(start_);
  const std::vector<double> places =
      count_of(start_.nodes) <= 8 ? start_.nodes
                                  : std::vector{spread.mean - spread.deviation / 2, spread.mean,
                                                spread.mean + spread.deviation / 2};
  for (const double x : places) {
    // Where paths fly apart, the far tails of the first step can decide where rare ones end up.
    Instant there{inside(now_.time, now_.time, end), now_.values};
    there.values[model.state()] = x;
    const double rate = model.rates(there)[model.state()];
    if (rate * h > 0.1) h = 0.1 / rate;
    for (int tries = 0, for_noise = 0; tries < 100; ++tries, h /= 3) {
      const Instant when{inside(now_.time + h / 2, now_.time, end), now_.values};
      const double width = width_after(x, h, end);
      const Local here = model.at(when, x);
      bool drift_even = true;
      bool noise_even = true;
      for (const double z : {-3.0, -1.0, 1.0, 3.0}) {
        const Local there = model.at(when, x + z * width);
        drift_even = drift_even && std::abs(there.drift - here.drift) * h <= 2 * width;
        noise_even = noise_even && there.diffusion <= 4 * here.diffusion;
      }
      // Next to an end where the noise dies, no step is short enough to make it even.
      const bool outruns = std::abs(here.drift) * h > 5 * width && here.diffusion > 0.0;
      // What a wall absorbs early, and what it spares, depends on the distance to it.
      const auto is_near = [&](const Wall& wall) {
        return wall.absorbs && width > std::abs(wall.level - x) && count_of(start_.nodes) <= 8;
      };
      if (std::ranges::any_of(law_.walls, is_near)) continue;
      if (width == 0.0 || (drift_even && (noise_even || (!outruns && ++for_noise > 6)))) break;
    }
  }
  return h;
}

// Takes a step with a single point, if the noise within that step is negligible.
bool Line::moves_alone(double end) {
  Coefficients& model = tools_.coefficients;
  const double x = start_.nodes[0];
  const double span = end - now_.time;
  const Instant soon{inside(now_.time, now_.time, end), now_.values};
  const Local here = model.at(soon, x);
  // A point that the drift lifts off a seam is judged by how far it gets, and others by rounding.
  const double slack = 1e-12 * std::abs(x) + 1e-90;
  const bool lifted = here.diffusion == 0.0 && !model.seams(soon, x - slack, x + slack).empty();
  const double speed =
      lifted ? 0.1 * std::sqrt(tools_.accuracy.in_time) * std::abs(here.drift) : 0.0;
  const double least = std::max(1e-11 * span, 1e-11 * std::abs(now_.time));
  double h = std::min(step_, span);
  const auto width = [&] { return width_after(x, h, end) + std::sqrt(here.diffusion * h); };
  while (!(width() <= slack + speed * h)) {
    if (!(here.diffusion * span <= slack * slack) || h < least) return false;
    h /= 2;
  }
  Instant then = now_;
  const Attempt attempt = tools_.stepper.step(law_, then, h < span ? now_.time + h : end, {true});
  // The noise may come alive on a seam, so the point approaches one with care.
  const double to = then.values[model.state()];
  const double from = x + 1e-3 * (to - x);
  WallPair walls = law_.walls;
  model.walls().carry(walls, now_.values, {now_.time, now_.time + h});
  const bool passes = to < walls[0].level || to > walls[1].level;
  const bool crosses =
      to != x && !model.seams(soon, std::min(from, to), std::max(from, to)).empty();
  if (h > least && (passes || crosses)) {
    shorten(h / 2);
    return true;
  }
  if (passes && !walls[to > walls[1].level ? 1 : 0].absorbs) {
    throw SolverError("at t = " + text(now_.time) +
                      " a path without noise is held by a reflecting boundary, which the grid "
                      "cannot follow; use another method");
  }
  now_ = std::move(then);
  start_.nodes[0] = now_.values[model.state()];
  if (passes) start_.nodes[0] = std::clamp(to, walls[0].level, walls[1].level);
  if (attempt.accepted) meet(walls, false);
  shorten(h * attempt.growth);
  return true;
}

void Line::begin(double end, double horizon) {
  if (start_.nodes.size() == 1 && moves_alone(end)) return;
  // What the first step gets wrong has time to be damped before the law is read.
  step_ = 0.5 * (horizon - now_.time);
  step_ = first_step(end) / caution();
  const Spread spread = spread_of(start_);
  const double width = std::max({width_after(spread.mean, step_, end), 0.02 * spread.deviation,
                                 1e-10 * std::abs(spread.mean)});
  if (!(width > 0.0 && std::isfinite(width))) shorten(0.0);
  mesher_.cover(law_, start_, width, {inside(now_.time + step_ / 2, now_.time, end), now_.values});
  if (count_of(start_.nodes) > kFewPoints) start_ = {};
}

}  // namespace dgpc::detail
