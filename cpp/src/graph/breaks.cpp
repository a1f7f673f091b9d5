#include "graph/breaks.hpp"

#include <span>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// An argument, and the values of it at which its operation breaks. None means every whole number.
struct Trigger {
  int argument;
  std::vector<double> levels;
};

std::vector<Trigger> triggers_of(Graph& graph, int id) {
  const Node node = graph[id];  // a copy: the graph grows below
  std::vector<Trigger> triggers;
  if (node.op == Op::product) {
    for (const auto& [base, exponent] : node.terms) {
      const bool is_certain = graph[base].timed && !graph[base].random;
      if (is_certain && (exponent < 0 || !is_whole(exponent))) triggers.push_back({base, {0.0}});
    }
    return triggers;
  }
  if (node.random || node.terms.empty()) return triggers;
  const int a = node.terms[0].node;
  switch (node.op) {
    case Op::abs:
    case Op::sign:
    case Op::step:
    case Op::log:
      return {{a, {0.0}}};
    case Op::atan2:
      return {{a, {0.0}}, {node.terms[1].node, {0.0}}};
    case Op::min:
    case Op::max:
      return {{graph.add(a, node.terms[1].node, -1.0), {0.0}}};
    case Op::log1p:
      return {{a, {-1.0}}};
    case Op::asin:
      return {{a, {-1.0, 1.0}}};
    case Op::floor:
      return {{a, {}}};
    case Op::table:
      break;
    default:
      return triggers;
  }
  // A row within a run of equal values, such as a dry spell, changes nothing.
  const Table& table = *graph.table(static_cast<int>(node.value));
  std::vector<double> levels;
  for (std::size_t row = 0; row < table.times.size(); ++row) {
    const double value = table.values[row];
    const bool turns =
        !table.held && row + 1 < table.times.size() && table.values[row + 1] != value;
    if (turns || (row > 0 && table.values[row - 1] != value)) levels.push_back(table.times[row]);
  }
  if (!levels.empty()) triggers.push_back({a, levels});
  return triggers;
}

class Crossings {
 public:
  Crossings(Graph& graph, const Trigger& trigger, Interval span, std::vector<double>& found)
      : bounds_(graph, {trigger.argument, rates_along(graph, {}, {trigger.argument})[0]}),
        levels_(trigger.levels),
        span_(span),
        found_(found) {}

  void search(Interval piece) {
    std::vector<Interval> open{piece};
    while (!open.empty()) {
      const Interval times = open.back();
      open.pop_back();
      // Isolating one crossing takes a few stretches.
      if (++stretches_ > 4 * kMostLandmarks) refuse_too_many_landmarks(span_);
      if (settle(times)) continue;
      open.push_back({times.middle(), times.high});
      open.push_back({times.low, times.middle()});
    }
  }

 private:
  // Whether all crossings within the stretch are now known.
  bool settle(Interval times) {
    bounds_.evaluate(times);
    const Interval slope = bounds_[1];
    if (bounds_[0].width() == 0.0 || !holds_level(bounds_[0])) return true;
    if (slope.low >= 0 || slope.high <= 0) {
      solve_monotone(times);
      return true;
    }
    // The mean value theorem gives the tighter bounds on a short stretch.
    const double centre = bounds_.at(times.middle());
    const double reach = slope.largest() * times.width() / 2;
    if (std::isfinite(centre + reach) && !holds_level({centre - reach, centre + reach}))
      return true;
    const bool is_touch =
        times.width() <= time_resolution(times.middle()) || reach <= 0x1p-52 * bounds_.magnitude();
    if (is_touch) found_.push_back(times.middle());
    return is_touch;
  }

  [[nodiscard]] bool holds_level(Interval values) const {
    if (levels_.empty()) return std::ceil(values.low) <= values.high;
    const auto first = std::ranges::lower_bound(levels_, values.low);
    return first != levels_.end() && *first <= values.high;
  }

  void solve_monotone(Interval times) {
    const double first = bounds_.at(times.low);
    const double last = bounds_.at(times.high);
    const Interval values{std::min(first, last), std::max(first, last)};
    if (!(values.low < values.high)) return;
    const auto solve = [&](double level) { found_.push_back(root(times, level, first, last)); };
    if (!levels_.empty()) {
      std::for_each(std::ranges::lower_bound(levels_, values.low),
                    std::ranges::upper_bound(levels_, values.high), solve);
      return;
    }
    const double lowest = std::ceil(values.low);
    const double count = std::floor(values.high) - lowest + 1;
    if (!(count + static_cast<double>(found_.size()) <= kMostLandmarks)) {
      refuse_too_many_landmarks(span_);
    }
    for (int k = 0; k < count; ++k) solve(lowest + k);
  }

  // False position with the Illinois rule, and a halving at every fourth turn to bound the work.
  double root(Interval times, double level, double first, double last) {
    first -= level;
    last -= level;
    if (first == 0.0 || last == 0.0) return first == 0.0 ? times.low : times.high;
    const bool rises = first < 0;
    int moved = 0;  // the end that moved last
    for (int turn = 1; times.width() > time_resolution(times.middle()) / 16; ++turn) {
      const double least = time_resolution(times.middle()) / 64;
      double t = times.low + times.width() * (first / (first - last));
      t = turn % 4 == 0 || std::isnan(t) ? times.middle()
                                         : std::clamp(t, times.low + least, times.high - least);
      const double value = bounds_.at(t) - level;
      if (value == 0.0) return t;
      const int side = (value < 0) == rises ? -1 : 1;
      (side < 0 ? times.low : times.high) = t;
      (side < 0 ? first : last) = value;
      if (side == moved) (side < 0 ? last : first) /= 2;
      moved = side;
    }
    return times.middle();
  }

  Bounds bounds_;
  std::span<const double> levels_;
  Interval span_;
  std::vector<double>& found_;
  double stretches_ = 0.0;
};

}  // namespace

void refuse_too_many_landmarks(Interval span) {
  throw ModelError("between t = " + text(span.low) + " and t = " + text(span.high) +
                   " the equations switch or oscillate in time so often that following them takes "
                   "more than " +
                   text(kMostLandmarks) +
                   " steps; check the units of their periods, shorten the run, or replace the fast "
                   "forcing by its average");
}

std::vector<double> Breaks::of(const std::vector<int>& roots) {
  std::vector<double> all;
  for (const int id : graph_.reachable(roots)) {
    if (!graph_[id].timed) continue;
    const std::vector<double>& made = made_by(id);
    all.insert(all.end(), made.begin(), made.end());
  }
  std::ranges::sort(all);
  std::vector<double> distinct{span_.low};
  for (const double t : all) {
    // Twice the resolution also covers a level that is met exactly at the end of an interior.
    const double apart = 2 * time_resolution(t);
    if (t - distinct.back() > apart && span_.high - t > apart) distinct.push_back(t);
  }
  distinct.push_back(span_.high);
  if (static_cast<double>(distinct.size()) > kMostLandmarks) refuse_too_many_landmarks(span_);
  return distinct;
}

// Nodes are visited in increasing order, so the breaks within an argument are known by now.
const std::vector<double>& Breaks::made_by(int node) {
  if (const auto known = made_.find(node); known != made_.end()) return known->second;
  std::vector<double> found;
  for (const Trigger& trigger : triggers_of(graph_, node)) {
    const std::vector<double> ends = of({trigger.argument});
    Crossings crossings(graph_, trigger, span_, found);
    for (std::size_t k = 1; k < ends.size(); ++k)
      crossings.search(interior({ends[k - 1], ends[k]}));
  }
  return made_[node] = std::move(found);
}

}  // namespace dgpc::detail
