#include "grid/line.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "graph/forcing.hpp"
#include "grid/cloud.hpp"
#include "grid/invariant.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// More points than this stand for a density, and are not resolved one by one.
constexpr int kFewPoints = 256;
// These are far beyond what a law with a density needs.
constexpr int kMostElements = 3000;
constexpr int kMostRetries = 200;
// A law counts as confined if no part of its closed box is emptier than this.
constexpr double kLeastEvenness = 1e-2;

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

std::array<double, 2> Line::take_spilled() {
  std::array<double, 2> spilled = mesher_.take_spilled();
  spilled[0] += std::exchange(abandoned_, 0.0);
  return spilled;
}

// By how much a rough step is shortened. The chance e^-L of a rare event changes by a factor e over
// 1 / sqrt(2 L) of the deviation, and such a step must not reach much further.
double Line::caution() const {
  const double care = std::max(law_.care(0), law_.care(1));
  return 1 + std::log(care) * std::max(tools_.basis.size / 8.0, 1.0);
}

// The paths that make an event of chance e^-L do not get that far into the tail at once. They spend
// their action L evenly over the time that they have, unless waiting costs them more than that: the
// drift or a wall moves away, or neighbouring paths fly apart. This bounds the rate in a step of
// length h. Only the length of the steps rests on it, and not the box or the elements.
//
// Source: Freidlin and Wentzell, Random Perturbations of Dynamical Systems (1984), chapter 4.
double Line::action_rate(double h) {
  Coefficients& model = tools_.coefficients;
  const double action = std::log(std::ranges::max(law_.demand.rarity));
  if (action_ >= action) return 0.0;
  const Spread spread = law_.spread();
  Instant when{inside(now_.time + h, now_.time, now_.time + h), now_.values};
  double speed = 0.0;
  for (const Wall& wall : law_.walls) {
    speed += model.walls().sweep(wall, now_.values, {now_.time, now_.time + h}).width() / h;
  }
  double most = 0.0;
  for (const double z : {-1.0, 0.0, 1.0}) {
    const double x = std::clamp(spread.mean + z * spread.deviation, law_.edge(0), law_.edge(1));
    when.values[model.state()] = x;
    const Local there = model.at(when, x);
    const double against = std::pow(std::abs(there.drift) + speed, 2) / there.diffusion;
    most = std::fmax(most, against + 2 * action * std::max(model.rates(when)[model.state()], 0.0));
  }
  return most;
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

void Line::shorten(double h) {
  step_ = h;
  if (now_.time + h > now_.time && h > 1e-200) return;
  const auto reflects = [](const End& end) { return end.walled && !end.exits; };
  if (std::ranges::all_of(law_.ends, reflects) && (law_.walls[0].moves || law_.walls[1].moves))
    refuse_meeting();
  throw SolverError("at t = " + text(now_.time) +
                    " the grid's steps became too short to go on: paths explode, or the law has "
                    "no density; check the model, or use another method");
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

// Whether the grid should move with the law, in a step that this may shorten to avoid a seam.
bool Line::travels(double& h, double horizon) {
  Coefficients& model = tools_.coefficients;
  if (law_.ends[0].singular || law_.ends[1].singular) return false;
  const Spread spread = law_.spread();
  now_.values[model.state()] = spread.mean;
  const std::vector<double> rates =
      model.rates({inside(now_.time, now_.time, now_.time + h), now_.values});
  // The law follows the path through its centre only if the drift is nearly linear across it.
  const Instant soon{inside(now_.time, now_.time, now_.time + h), now_.values};
  const double drift = model.at(soon, spread.mean).drift;
  for (const double offset : {-2 * spread.deviation, 2 * spread.deviation}) {
    const double linear = rates[model.state()] * offset;
    const double bend = model.at(soon, spread.mean + offset).drift - drift - linear;
    if (!(std::abs(bend) <= 0.5 * (std::abs(drift) + std::abs(linear)))) return false;
  }
  const auto sweep = [&](double span) {
    Instant when = now_;
    Range range{0.0, 0.0};
    for (int k = 1; k <= 8; ++k) {
      const double time = inside(now_.time + k * span / 8, now_.time, now_.time + span);
      model.follow(when, time, span / 8, rates, true);
      const double shift = when.values[model.state()] - spread.mean;
      range = {std::min(range.low, shift), std::max(range.high, shift)};
    }
    return range;
  };
  // A moving grid has a new matrix at each Euler step, which pays only over a few deviations.
  // Steps on a fixed grid cover a third of one or so, and the view ahead has to reach past them.
  const Range ahead = sweep(std::min(12 * h, horizon));
  if (!(ahead.high - ahead.low > 2 * spread.deviation)) return false;
  for (double span = h;; span /= 2) {
    const Range range = sweep(span);
    const double low = law_.edge(0) + 1.3 * range.low;
    const double high = law_.edge(1) + 1.3 * range.high;
    const Interval step{now_.time, now_.time + span};
    const bool has_room =
        low > law_.walls[0].level + model.walls().sweep(law_.walls[0], now_.values, step).high &&
        high < law_.walls[1].level + model.walls().sweep(law_.walls[1], now_.values, step).low;
    if (has_room && std::isfinite(high - low) && model.seams(now_, low, high).empty()) {
      h = span;
      return true;
    }
    if (!(range.high - range.low > spread.deviation) || span < 1e-12 * h) return false;
  }
}

// The first step is taken in three parts. Each leaves about 3^-order of the finest detail.
Attempt Line::open(Profile& law, Instant& when, double end, const Sway& sway) {
  for (const int parts : {3, 2, 1}) {
    const double to = parts == 1 ? end : when.time + (end - when.time) / parts;
    const Attempt attempt = tools_.stepper.step(law, when, to, sway, true);
    if (!attempt.accepted) return attempt;
  }
  return {true, 0.7};
}

void Line::step(double end, double horizon) {
  for (int retries = 0;;) {
    if (retries > kMostRetries || count_of(law_.elements) > kMostElements) {
      throw SolverError("at t = " + text(now_.time) +
                        " the law is too rough for the grid; use another method");
    }
    const double left = end - now_.time;
    double h = left / std::max(std::ceil(left / step_ - 0.1), 1.0);
    if (!tools_.coefficients.autonomous()) {
      mesher_.classify(law_, {inside(now_.time + h / 2, now_.time, end), now_.values});
    }
    if (!start_.nodes.empty()) law_.assign(start_);
    Sway sway{travels(h, horizon - now_.time)};
    if (!sway.travelling) {
      sway = follow_walls(law_, now_, h, tools_.coefficients, mesher_, tools_.accuracy);
      if (h == 0.0) shorten(0.0);
      if (!start_.nodes.empty()) law_.assign(start_);
    }
    // Forcing can end the chance of an event at any of its landmarks.
    const bool is_forced =
        !tools_.coefficients.autonomous() || tools_.coefficients.walls().any_timed();
    const double urgency = std::max(law_.demand.urgency, is_forced ? 1 / (end - began_) : 0.0);
    const double spent = action_ + h * action_rate(h);
    const double even =
        std::log(std::ranges::max(law_.demand.rarity)) * (now_.time + h - began_) * urgency;
    law_.rarity_so_far = std::exp(std::pow(std::sqrt(spent + even) + 2, 2));
    Profile result = law_;
    // A point mass on a wall stays whole until the step is made, since elements may yet be split.
    for (const int side : {0, 1}) {
      result.walls[side].moves = law_.walls[side].moves && !sway.waits[side];
      End& held = result.ends[side];
      if (!held.walled || held.kind == EndKind::absorbing) continue;
      tools_.basis.deposit(result.outermost(side), result.edge(side),
                           std::exchange(held.mass, 0.0));
    }
    Instant then = now_;
    const double to = h < left ? now_.time + h : end;
    const Attempt attempt =
        rough_ ? open(result, then, to, sway) : tools_.stepper.step(result, then, to, sway);
    tools_.workers.charge(3000 + 1200.0 * count_of(law_.elements));
    if (!attempt.accepted) {
      shorten(h * attempt.growth);
      continue;
    }
    const Instant seen{inside(to, now_.time, to), then.values};
    if (mesher_.repair(law_, result, seen, horizon - now_.time, retries)) {
      // A law that keeps outgrowing its grid is better followed in shorter steps.
      if (++retries % 4 == 0 && !rough_) shorten(h / 2);
      continue;
    }
    lost_ += mesher_.tidy(result, seen, horizon - now_.time);
    // Steps keep well within what they are allowed: the measured share is about a twentieth.
    rounding_ = std::max(rounding_, 0.05 * tools_.stepper.rounding());
    // A step that was cut short to land on `end` says little about the next.
    shorten(to == end && attempt.growth > 1 ? std::max(step_, h * attempt.growth)
                                            : h * attempt.growth);
    action_ = spent;
    accept(std::move(result), std::move(then));
    return;
  }
}

void Line::accept(Profile result, Instant then) {
  for (const Outflow& outflow : std::exchange(result.outflows, {})) {
    exits_.add(outflow, now_, rough_ ? 0.0 : 0.5 * step_, tools_.coefficients, tools_.stepper,
               tools_.basis);
  }
  WallPair walls = law_.walls;
  tools_.coefficients.walls().carry(walls, now_.values, {now_.time, then.time});
  law_ = std::move(result);
  now_ = std::move(then);
  start_ = {};
  rough_ = false;
  if (walls[0].moves || walls[1].moves) meet(walls, false);
  if (law_.survival == 0.0 || law_.survival == 1.0) return;
  const double evenness = law_.evenness();
  confinement_ =
      evenness > kLeastEvenness ? std::min(confinement_, 1 / (evenness * law_.survival)) : HUGE_VAL;
  const double rarity =
      confinement_ < HUGE_VAL ? 1 / kRarest : std::ranges::max(law_.demand.rarity);
  if (law_.survival * rarity < tools_.accuracy.leak) {
    // Survivors that are dropped at that depth cannot matter to any answer.
    if (confinement_ == HUGE_VAL) abandoned_ += law_.survival;
    const double hazard = (law_.flux[0] + law_.flux[1]) / law_.survival;
    extinguish();
    long_gone_ = now_.time - 2 * std::log(kRarest) / std::max(hazard, 0.0);
  }
}

void Line::advance(double end, double horizon) {
  if (Walls& walls = tools_.coefficients.walls(); !walls.empty() && now_.time < end) {
    meet(walls.during(now_.values, {now_.time, end}), false);
  }
  while (now_.time < end) {
    if (law_.survival == 0.0) {
      now_.time = end;
      return;
    }
    if (law_.elements.empty()) {
      begin(end, horizon);
      continue;
    }
    if (step_ == HUGE_VAL) {
      // The law came with its own grid. The first step crosses about one deviation.
      const Spread spread = law_.spread();
      const Instant soon{inside(now_.time, now_.time, end), now_.values};
      const Local here = tools_.coefficients.at(soon, spread.mean);
      step_ = spread.deviation / (std::abs(here.drift) + here.diffusion / spread.deviation);
      if (!(step_ > 0.0 && step_ < end - now_.time)) step_ = end - now_.time;
      // For a rare event, the place where its box ended is a jump.
      rough_ = rough_ || std::max(law_.care(0), law_.care(1)) > 30 * kUsualRarity;
      if (rough_) step_ = std::min(0.1 * step_, 0.5 * (horizon - now_.time)) / caution();
    }
    step(end, horizon);
  }
}

void Line::settle() {
  if (law_.survival == 0.0) return;
  const Rule start = sorted_masses(points());
  start_ = invariant_measure(tools_.coefficients, tools_.accuracy, tools_.basis, now_, start,
                             tools_.workers, std::max(law_.care(0), law_.care(1)));
  law_.elements.clear();
  law_.ends = {};
  law_.flux = {};
  arrive();
  // The density is kept as elements too, so that it can be cut.
  if (Profile found = recognised(start_); found.basis == &tools_.basis) {
    law_.elements = std::move(found.elements);
    for (const int side : {0, 1}) {
      const bool is_tail =
          tools_.basis.bulk(law_.outermost(side)) * law_.care(side) < tools_.accuracy.tolerance;
      if (!is_tail) law_.ends[side].kind = EndKind::natural;
    }
  }
}

}  // namespace dgpc::detail
