#include "plane/crossing.hpp"

#include <cmath>
#include <numeric>
#include <optional>

#include "graph/forcing.hpp"
#include "plane/stepper.hpp"
#include "plane/trail.hpp"
#include "plane/wells.hpp"

namespace dgpc::detail::plane {
namespace {

// A box is worth shrinking if the law needs less than this share of it.
constexpr double kLeastUsed = 0.6;
// The work that one stage may take, which is about a minute.
constexpr double kMostWork = 6e10;

// The mean and the standard deviation along one axis.
Pair spread_along(const Masses& law, int axis) {
  const double origin = law.places.front()[axis];
  std::array<double, 3> sums{1e-300, 0.0, 0.0};
  for (Index p = 0; p < std::ssize(law.weights); ++p) {
    const double offset = law.places[p][axis] - origin;
    sums[0] += law.weights[p];
    sums[1] += law.weights[p] * offset;
    sums[2] += law.weights[p] * offset * offset;
  }
  const double mean = sums[1] / sums[0];
  return {origin + mean, std::sqrt(std::abs(sums[2] / sums[0] - mean * mean))};
}

// The error from moving the part of a law that lies beyond each end into the box.
Pair outside(const Masses& law, const Span& span, int axis, double stake) {
  const auto [mean, deviation] = spread_along(law, axis);
  const double unit = std::max(deviation, 1e-6 * span.width());
  Pair error{};
  for (Index p = 0; p < std::ssize(law.weights); ++p) {
    const double x = law.places[p][axis];
    if (x >= span.ends[0] && x <= span.ends[1]) continue;
    const double z = (x - mean) / unit;
    error[x < span.ends[0] ? 0 : 1] += law.weights[p] * std::max(1 + z * z, stake);
  }
  return {std::abs(error[0]), std::abs(error[1])};
}

// Draws nodes to the rare events, and between a closed edge and a kink near it. The weights beside
// such an edge are not those of a density, so the smoothing of the kink must keep clear of them.
void crowd_for_payoffs(const Tools& tools, const Passage& passage, double tolerance, Box& box) {
  const double t = passage.times.back();
  const std::array<Placement, 2> frame = tools.fields.frame().at(t);
  for (int a = 0; a < 2; ++a) {
    Span& span = box[a];
    const double core = span.core[1] - span.core[0];
    const auto in_frame = [&](double x) { return (x - frame[a].shift) / frame[a].scale; };
    const double rarity = passage.stakes.rarity;
    Pair reached = span.core;
    for (const double event : passage.stakes.events[a]) {
      reached = {std::min(reached[0], in_frame(event)), std::max(reached[1], in_frame(event))};
    }
    for (int side = 0; side < 2; ++side) {
      const Edge& edge = span.edges[side];
      if (edge.fate != kAlive && rarity < 1e-2) reached[side] = span.ends[side];
      const double distance = std::abs(reached[side] - span.core[side]);
      if (distance > 0.1 * core) {
        span.extra.push_back({reached[side], distance + 0.3 * core, -0.04 * std::log(rarity)});
      }
    }
    if (!tools.payoffs.breaks_along(a)) continue;
    // A jump on the edge itself matters only if mass can rest there.
    const Pair margins{span.edges[0].rests ? 0.0 : 1e-7, span.edges[1].rests ? 0.0 : 1e-7};
    std::vector<double> line(33);
    for (int k = 0; k < count_of(line); ++k) {
      const double share = std::clamp(k / (count_of(line) - 1.0), margins[0], 1 - margins[1]);
      line[k] = frame[a].state(std::lerp(span.ends[0], span.ends[1], share));
    }
    const double other = frame[1 - a].state((box[1 - a].core[0] + box[1 - a].core[1]) / 2);
    const std::vector<double> kinks = tools.payoffs.breaks_on(a, line, other, t);
    for (int side = 0; side < 2; ++side) {
      if (!span.edges[side].is_closed()) continue;
      double nearest = HUGE_VAL;
      for (const double x : kinks)
        nearest = std::min(nearest, std::abs(in_frame(x) - span.ends[side]));
      if (nearest > 0.3 * core || !tools.fields.autonomous()) continue;
      const double least = finest_share(tools.fields, tolerance, 1.0) * core;
      span.extra.push_back({span.ends[side], std::max(nearest / 2, least), 0.2});
      if (nearest < 0.03 * core) span.edges[side].is_singular = true;
    }
  }
}

// A kink needs the density itself, which takes more nodes than its moments do. Far out in a tail
// the density also varies faster.
Ruler ruler_for(const Tools& tools, const Passage& passage, const Box& box, int axis,
                const Fineness& fineness) {
  double more = tools.payoffs.breaks_along(axis) ? 1.2 : 1.0;
  const std::array<Edge, 2>& edges = box[axis].edges;
  if (!passage.stakes.events[axis].empty() || edges[0].fate != kAlive || edges[1].fate != kAlive) {
    more *= std::max(0.8 - 0.045 * std::log(passage.stakes.rarity), 1.0);
  }
  return {box[axis], more * fineness.nodes, fineness.reach};
}

class Attempt final : public Observer {
 public:
  Attempt(const Tools& tools, const Passage& passage, const Box& box, const Fineness& fineness)
      : tools_(tools),
        passage_(passage),
        tolerance_(fineness.tolerance),
        first_(inside(passage.times[0], passage.landmarks[0], passage.landmarks[1])),
        mesh_(ruler_for(tools, passage, box, 0, fineness),
              ruler_for(tools, passage, box, 1, fineness)),
        stepper_(mesh_, tools.fields, tools.workers, tolerance_ * passage.stakes.rarity, first_,
                 *this),
        rate_(stepper_.rate()),
        trail_(mesh_, fineness.moments, rate_),
        ledger_(mesh_, tools.fields.frame(), passage.start, passage.landmarks),
        start_(living(passage.start)),
        bulk_(mesh_.size()) {
    result_.box = result_.better = box;
  }

  Crossing run();

 private:
  bool visit(const Buffer& weights, double duration) override {
    tools_.workers.charge(2.0 * static_cast<double>(mesh_.size()));
    return fits_ = trail_.visit(weights, duration, stepper_.transport());
  }
  void collect(Buffer& weights, double t) override {
    ledger_.collect(weights, stepper_.transport().sinks(), t);
  }
  void output(const Buffer& weights, double t) override {
    Snapshot& law = result_.laws.emplace_back(ledger_.snapshot(weights, stepper_.transport(), t));
    trail_.mark_output();
    const Buffer& alive = law.patches[0].weights;
    for (Index node = 0; node < mesh_.size(); ++node) bulk_[node] += std::abs(alive[node]);
  }

  Crossing settle(Buffer weights);
  double stake_at(int axis, int side);
  void judge_edges(double lasting);

  const Tools& tools_;
  const Passage& passage_;
  double tolerance_;
  double first_;  // a time just after the start
  Mesh mesh_;
  Stepper stepper_;
  double rate_;
  Trail trail_;
  Ledger ledger_;
  Masses start_;
  Buffer bulk_;  // the sum of the sizes of the weights at the outputs
  bool fits_ = true;
  Crossing result_;
};

Crossing Attempt::run() {
  const std::vector<double>& times = passage_.times;
  const std::vector<double>& landmarks = passage_.landmarks;
  tools_.workers.charge(20.0 * count_of(start_.weights) +
                        100.0 * static_cast<double>(mesh_.size()));
  const std::array<Placement, 2> frame = tools_.fields.frame().at(times[0]);
  for (Pair& place : start_.places) {
    for (int a = 0; a < 2; ++a) place[a] = (place[a] - frame[a].shift) / frame[a].scale;
  }
  Buffer weights = mesh_.deposit(passage_.start, frame);
  if (passage_.is_limit()) return settle(std::move(weights));
  collect(weights, times[0]);
  const bool goes_on =
      visit(weights, 0.0) && stepper_.cross(weights, times, landmarks, passage_.age, kMostWork);
  result_.is_stable = trail_.is_stable() && (goes_on || !fits_);
  if (!result_.is_stable) return std::move(result_);
  trail_.mark_output();
  result_.danger = goes_on ? 0.0 : HUGE_VAL;
  const double duration = times.back() - times.front();
  judge_edges(lasting_share(stepper_.transport().local(), bulk_, duration));
  if (!goes_on) return std::move(result_);
  const double last = inside(times.back(), landmarks[landmarks.size() - 2], times.back());
  result_.worst += sampling_error(mesh_, bulk_, tools_.fields, last);
  const Pair centre{spread_along(start_, 0)[0], spread_along(start_, 1)[0]};
  if (const double crossings = rate_ * trail_.trough();
      crossings > tolerance_ && !has_one_well(tools_.fields, mesh_, weights, centre, first_)) {
    result_.worst += crossings;
  }
  // Rounding in the operator acts like a slow drift.
  const double mass = std::reduce(bulk_.begin(), bulk_.end(), 1e-300);
  const double pace =
      kernels().dot(stepper_.transport().paces().data(), bulk_.data(), mesh_.size());
  result_.lost += 3e-17 * pace / mass * duration;
  return std::move(result_);
}

// In the limit, any well outside the box and any barrier that is not resolved may hold all the
// mass.
Crossing Attempt::settle(Buffer weights) {
  const double change = stepper_.settle(weights);
  visit(weights, 1.0);
  result_.is_stable = trail_.is_stable();
  if (!result_.is_stable) return std::move(result_);
  output(weights, kForever);
  result_.danger = fits_ ? 0.0 : HUGE_VAL;
  judge_edges(0.0);
  if (!fits_) return std::move(result_);
  // A mode that the shift does not reach moves by only a small part of what it has to go.
  result_.worst += 1e3 * change + sampling_error(mesh_, bulk_, tools_.fields, first_);
  const Pair centre{spread_along(start_, 0)[0], spread_along(start_, 1)[0]};
  if (trail_.trough() > 0 && !has_one_well(tools_.fields, mesh_, weights, centre, first_)) {
    result_.worst += 1.0;
  }
  const std::vector<Pair> wells = other_wells(tools_.fields, mesh_, 1e6, first_);
  for (const Pair& well : wells) {
    for (int a = 0; a < 2; ++a) {
      const Pair& ends = mesh_.rulers[a].span.ends;
      if (!(well[a] >= ends[0] && well[a] <= ends[1])) result_.danger = HUGE_VAL;
    }
  }
  take_in(wells, mesh_, result_.better);
  return std::move(result_);
}

// How many times over the mass at an edge counts, for the sake of what is rare or large there.
double Attempt::stake_at(int axis, int side) {
  const Stakes& stakes = passage_.stakes;
  double stake = 1 / stakes.rarity;
  if (stakes.scales.empty() || result_.laws.empty() || !mesh_.rulers[axis].span.is_open(side)) {
    return stake;
  }
  const double t = passage_.times[result_.laws.size()];
  const Matrix& values = tools_.payoffs.values(*result_.laws.back().patches[0].layout, t);
  for (int k = 0; k < count_of(stakes.scales); ++k) {
    Pair sums{1e-300, 0.0};
    for (Index j = 0; j < mesh_.rulers[1 - axis].size(); ++j) {
      const Index node = mesh_.node(axis, mesh_.end(axis, side), j);
      if (!std::isfinite(values[2 * k + 1][node])) continue;
      sums[0] += bulk_[node];
      sums[1] += bulk_[node] * values[2 * k + 1][node];
    }
    stake = std::max(stake, sums[1] / sums[0] / stakes.scales[k]);
  }
  return stake;
}

void Attempt::judge_edges(double lasting) {
  const bool is_complete = result_.danger == 0.0;
  std::optional<std::vector<Pair>> wells;
  bool is_leaking = false;
  for (int a = 0; a < 2; ++a) {
    Span& span = result_.better[a];
    const double width = span.width();
    const bool is_limit = passage_.is_limit();
    const Pair cut = is_limit ? Pair{} : outside(start_, span, a, 1 / passage_.stakes.rarity);
    Pair needed = span.ends;
    Pair core = span.core;
    for (int side = 0; side < 2; ++side) {
      core[side] = trail_.core(a, side);
      result_.worst += trail_.trapped(a, side);
      if (span.edges[side].is_fixed) continue;
      trail_.weigh(a, side, stake_at(a, side));
      const double presence = trail_.presence(a, side);
      // In the limit, only a wall that leaks at all tells of more than the mass at the edge does.
      double leak = trail_.leak(a, side);
      if (is_limit) leak = span.is_open(side) || leak == 0.0 ? 0.0 : 1.0;
      // What would cross an edge only to come back does little harm, however often that happens.
      if (leak > tolerance_ && leak > 10 * presence && is_complete && span.is_open(side) &&
          tools_.fields.autonomous()) {
        if (!wells) wells = other_wells(tools_.fields, mesh_, 5.0, first_);
        if (wells->empty()) leak *= lasting;
        is_leaking = is_leaking || leak > 1e3 * presence;
      }
      result_.worst += presence;
      result_.lost += leak + cut[side];
      const double danger = std::max({presence, leak, cut[side]});
      result_.danger = std::max(result_.danger, danger);
      if (danger > tolerance_) {
        // Failing a better guess, a normal tail falls tenfold in about a twentieth of the box.
        const double growth = is_complete ? 0.06 * (1.5 + std::log10(danger / tolerance_)) : 1.0;
        const double usual = span.ends[side] + outwards(side) * std::min(growth, 1.0) * width;
        const bool has_tail = is_complete && span.is_open(side) && cut[side] < danger;
        needed[side] = span.ends[side] =
            has_tail ? trail_.further(a, side, 10 * danger / tolerance_).value_or(usual) : usual;
        if (!span.is_open(side)) span.edges[side].leaks = true;
      } else if (is_complete && span.is_open(side)) {
        needed[side] = trail_.bound(a, side, 0.03 * tolerance_);
      }
    }
    const Pair both{std::min(span.core[0], core[0]), std::max(span.core[1], core[1])};
    if (needed[1] > needed[0] && needed[1] - needed[0] < kLeastUsed * width) {
      result_.is_tight = false;
      span.ends = needed;
      if (core[1] > core[0] && core[1] - core[0] < kLeastUsed * (both[1] - both[0]))
        span.centre_on(core);
    } else if (both[1] - both[0] > 2 * (span.core[1] - span.core[0])) {
      span.centre_on(both);
    }
  }
  if (wells && is_leaking) take_in(*wells, mesh_, result_.better);
}

}  // namespace

// At order 7 or 9, each resolution cuts the error about fourfold, and the tolerance follows that.
Fineness::Fineness(int resolution, int highest_moment)
    : nodes(18 * std::pow(1.2, resolution - 4)),
      reach(resolution < 7 ? kMostReach - 1 : kMostReach),
      tolerance(std::pow(10.0, -0.55 * resolution - 1.3)),
      moments(highest_moment) {}

Crossing cross(const Tools& tools, const Passage& passage, Box box, const Fineness& fineness) {
  const double middle = (passage.times.front() + passage.times.back()) / 2;
  fit_edges(tools.fields, box, middle, fineness.tolerance);
  crowd_for_payoffs(tools, passage, fineness.tolerance, box);
  return Attempt(tools, passage, box, fineness).run();
}

}  // namespace dgpc::detail::plane
