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

// These are far beyond what a law with a density needs.
constexpr int kMostElements = 3000;
constexpr int kMostRetries = 200;
// A law counts as confined if no part of its closed box is emptier than this.
constexpr double kLeastEvenness = 1e-2;

// The copy of a law that a step starts from. A point mass on a wall has stayed whole until now,
// since elements may yet be split.
Profile released(Profile law, const Sway& sway) {
  for (const int side : {0, 1}) {
    law.walls[side].moves = law.walls[side].moves && !sway.waits[side];
    End& end = law.ends[side];
    if (!end.walled || end.kind == EndKind::absorbing) continue;
    law.basis->deposit(law.outermost(side), law.edge(side), std::exchange(end.mass, 0.0));
  }
  return law;
}

}  // namespace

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

// How rare those paths can be at a time before `end`, with a margin of about three deviations.
double Line::rarity_by(double time, double end, double spent) const {
  Coefficients& model = tools_.coefficients;
  // Forcing can end the chance of an event at any of its landmarks.
  const bool is_forced = !model.autonomous() || model.walls().any_timed();
  const double urgency = std::max(law_.demand.urgency, is_forced ? 1 / (end - began_) : 0.0);
  const double even = std::log(std::ranges::max(law_.demand.rarity)) * (time - began_) * urgency;
  return std::exp(std::pow(std::sqrt(spent + even) + 2, 2));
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
    const double spent = action_ + h * action_rate(h);
    law_.rarity_so_far = rarity_by(now_.time + h, end, spent);
    Profile result = released(law_, sway);
    Instant then = now_;
    const double to = h < left ? now_.time + h : end;
    const Attempt attempt =
        rough_ ? open(result, then, to, sway) : tools_.stepper.step(result, then, to, sway);
    tools_.workers.charge(3000 + 1200.0 * count_of(law_.elements));
    // Survivors that are lost in the error can cancel to nothing, which no step gets past.
    const bool is_noise =
        confinement_ == HUGE_VAL &&
        law_.survival * std::ranges::min(law_.demand.rarity) < tools_.accuracy.tolerance;
    if (!attempt.accepted && is_noise && h < 1e-6 * (now_.time - began_)) {
      abandoned_ += law_.survival;
      extinguish();
      long_gone_ = HUGE_VAL;
      return;
    }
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
  // The last survivors may come from either tail, so they are good only as deep as both are.
  const double rarity =
      confinement_ < HUGE_VAL ? 1 / kRarest : std::ranges::min(law_.demand.rarity);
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
