#include "grid/line.hpp"

#include <cmath>
#include <numeric>

#include "graph/forcing.hpp"
#include "grid/invariant.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// More points than this stand for a density, and are not resolved one by one.
constexpr int kFewPoints = 256;
// These are far beyond what a law with a density needs.
constexpr int kMostElements = 3000;
constexpr int kMostRetries = 200;

Rule sorted_masses(const Rule& masses) {
  if (std::ranges::is_sorted(masses.nodes)) return masses;
  std::vector<int> order(masses.nodes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int i) { return masses.nodes[i]; });
  Rule result;
  for (const int i : order) {
    result.nodes.push_back(masses.nodes[i]);
    result.weights.push_back(masses.weights[i]);
  }
  return result;
}

}  // namespace

Line::Line(const LineTools& tools, Rule start, Instant now)
    : tools_(tools),
      mesher_(tools.coefficients, tools.accuracy, tools.basis),
      start_(std::move(start)),
      law_{&tools.basis, {}, {}},
      now_(std::move(now)) {
  const Profile earlier = recognised(start_);
  start_ = sorted_masses(start_);
  if (start_.nodes.front() == start_.nodes.back()) start_ = {{start_.nodes[0]}, {1.0}};
  now_.values[tools_.coefficients.state()] = spread_of(start_).mean;
  if (!earlier.elements.empty()) adopt(earlier);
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
      if (width == 0.0 || (drift_even && (noise_even || (!outruns && ++for_noise > 6)))) break;
    }
  }
  return h;
}

void Line::shorten(double h) {
  step_ = h;
  if (now_.time + h > now_.time && h > 1e-200) return;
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
  const Attempt attempt = tools_.stepper.step(law_, then, h < span ? now_.time + h : end, true);
  // The noise may come alive on a seam, so the point approaches one with care.
  const double to = then.values[model.state()];
  const double from = x + 1e-3 * (to - x);
  if (h > least && to != x && !model.seams(soon, std::min(from, to), std::max(from, to)).empty()) {
    shorten(h / 2);
    return true;
  }
  now_ = std::move(then);
  start_.nodes[0] = now_.values[model.state()];
  shorten(h * attempt.growth);
  return true;
}

void Line::begin(double end, double horizon) {
  if (start_.nodes.size() == 1 && moves_alone(end)) return;
  // What the first step gets wrong has time to be damped before the law is read.
  step_ = 0.5 * (horizon - now_.time);
  step_ = first_step(end);
  const Spread spread = spread_of(start_);
  const double width = std::max({width_after(spread.mean, step_, end), 0.02 * spread.deviation,
                                 1e-10 * std::abs(spread.mean)});
  if (!(width > 0.0 && std::isfinite(width))) shorten(0.0);
  law_ = mesher_.cover(start_, width, {inside(now_.time + step_ / 2, now_.time, end), now_.values});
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
    if (std::isfinite(high - low) && model.seams(now_, low, high).empty()) {
      h = span;
      return true;
    }
    if (!(range.high - range.low > spread.deviation) || span < 1e-12 * h) return false;
  }
}

// The first step is taken in three parts. Each leaves about 3^-order of the finest detail.
Attempt Line::open(Profile& law, Instant& when, double end, bool travelling) {
  for (const int parts : {3, 2, 1}) {
    const double to = parts == 1 ? end : when.time + (end - when.time) / parts;
    const Attempt attempt = tools_.stepper.step(law, when, to, travelling, true);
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
    const bool travelling = travels(h, horizon - now_.time);
    Profile result = law_;
    Instant then = now_;
    const double to = h < left ? now_.time + h : end;
    const Attempt attempt = rough_ ? open(result, then, to, travelling)
                                   : tools_.stepper.step(result, then, to, travelling);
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
    law_ = std::move(result);
    now_ = std::move(then);
    start_ = {};
    rough_ = false;
    // A step that was cut short to land on `end` says little about the next.
    shorten(to == end && attempt.growth > 1 ? std::max(step_, h * attempt.growth)
                                            : h * attempt.growth);
    return;
  }
}

void Line::advance(double end, double horizon) {
  while (now_.time < end) {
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
    }
    step(end, horizon);
  }
}

void Line::settle() {
  const Rule start = sorted_masses(points());
  law_.elements.clear();
  start_ = invariant_measure(tools_.coefficients, tools_.accuracy, tools_.basis, now_, start,
                             tools_.workers);
}

}  // namespace dgpc::detail
