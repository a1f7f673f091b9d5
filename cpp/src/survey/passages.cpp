#include "survey/passages.hpp"

#include <functional>

#include "graph/derivative.hpp"

namespace dgpc::detail {
namespace {

// As for forcing in t, a step may cover this much of a wave.
constexpr double kWaveRadians = 1.5;
// The paths move together if all but this share at each extreme go the same way.
constexpr double kStragglers = 0.1;
// A few dozen paths span about two standard deviations each way. This widens them to four.
constexpr double kTailMargin = 0.5;
// Crossings this close, relative to their distance, are the same kink written twice.
constexpr double kSameKink = 1e-9;
// A gap that changes by less than this share from one look to the next is no chance meeting.
constexpr double kSameWidth = 1e-2;
// Enough for several looks at each half of a stair.
constexpr double kStepsOnStair = 4;

// The finite values of a row, in increasing order.
class Sorted {
 public:
  Sorted(const double* row, Index count, bool absolute) {
    for (Index p = 0; p < count; ++p) {
      if (std::abs(row[p]) < kClampedRate) values_[size_++] = absolute ? std::abs(row[p]) : row[p];
    }
    std::sort(values_.begin(), values_.begin() + size_);
  }
  [[nodiscard]] double quantile(double share) const {
    return values_[std::lround(share * static_cast<double>(std::max<Index>(size_ - 1, 0)))];
  }

 private:
  std::array<double, kLanes> values_{};
  Index size_ = 0;
};

double distance_between(Interval a, Interval b) {
  return std::max({a.low - b.high, b.low - a.high, 0.0});
}

}  // namespace

std::vector<bool> moving_nodes(const Equations& equations) {
  std::vector<bool> moves(equations.size());
  for (const Component& c : equations.drift) moves[c.variable] = c.node != Graph::kZero;
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) moves[c.variable] = true;
  }
  std::vector<bool> moving(equations.graph.size());
  for (int id = 0; id < equations.graph.size(); ++id) {
    const Node& node = equations.graph[id];
    moving[id] = node.op == Op::variable
                     ? moves[static_cast<int>(node.value)]
                     : std::ranges::any_of(node.terms, [&](Term t) { return moving[t.node]; });
  }
  return moving;
}

PassageGauge::PassageGauge(Equations& equations)
    : evaluate_(equations.graph, equations.size(), find_features(equations)) {
  for (const Feature& feature : features_) {
    const bool is_kink = feature.kind == Kind::kink || feature.kind == Kind::stairs;
    group_of_.push_back(is_kink ? &groups_[equations.graph.variables_in({feature.argument})]
                                : nullptr);
    if (feature.kind == Kind::stairs) group_of_.back()->repeats = true;
  }
}

std::vector<int> PassageGauge::find_features(Equations& equations) {
  const std::vector<bool> moving = moving_nodes(equations);
  for (const int id : equations.graph.reachable(equations.roots())) {
    if (moving[id]) read(equations.graph, id, moving);
  }
  std::vector<int> roots;
  roots.reserve(2 * features_.size());
  for (const Feature& feature : features_) roots.push_back(feature.argument);
  const std::vector<int> speeds = rates_along(equations.graph, equations.drift, roots);
  roots.insert(roots.end(), speeds.begin(), speeds.end());
  return roots;
}

void PassageGauge::read(Graph& graph, int id, const std::vector<bool>& moving) {
  const Node node = graph[id];  // a copy: the graph grows below
  int a = node.terms.empty() ? id : node.terms[0].node;
  switch (node.op) {
    case Op::product:
      for (const auto& [base, exponent] : node.terms) {
        if (!moving[base]) continue;
        if (exponent < 0) read_shape(graph, base, false);
        // cos(u)^n is a train of pulses of width 1 / sqrt(n).
        if (exponent > 2 && (graph[base].op == Op::sin || graph[base].op == Op::cos)) {
          features_.push_back(
              {Kind::wave, graph.scaled(graph[base].terms[0].node, std::sqrt(exponent))});
        }
      }
      break;
    case Op::sin:
    case Op::cos:
      features_.push_back({Kind::wave, a});
      break;
    case Op::exp:
    case Op::expm1:
    case Op::cosh:
    case Op::tanh:
    case Op::erf:
    case Op::atan:
    case Op::divided:
      if (!read_shape(graph, a, true)) features_.push_back({Kind::front, a});
      break;
    case Op::min:
    case Op::max:
      a = graph.add(a, node.terms[1].node, -1.0);
      [[fallthrough]];
    case Op::abs:
    case Op::sign:
    case Op::step:
      if (!read_shape(graph, a, false)) features_.push_back({Kind::kink, a});
      break;
    case Op::floor:
      features_.push_back({Kind::stairs, a});
      break;
    case Op::table: {  // a front in units of the closest rows
      const std::vector<double>& times = graph.table(static_cast<int>(node.value))->times;
      double gap = HUGE_VAL;
      for (std::size_t k = 1; k < times.size(); ++k) gap = std::min(gap, times[k] - times[k - 1]);
      features_.push_back(
          {Kind::front, graph.scaled(a, 1 / gap), {times.front() / gap, times.back() / gap}});
      break;
    }
    default:
      break;
  }
}

// An argument b + c g(z) with g a power, abs or a wave turns round, so it makes a pulse in z. Its
// edge is where c g has changed by 1 in an exponent, and by b in a divisor or a kink.
bool PassageGauge::read_shape(Graph& graph, int argument, bool is_exponent) {
  const Node outer = graph[argument];
  const bool is_sum = outer.op == Op::sum;
  if (is_sum && outer.terms.size() != 1) return false;
  const auto [id, weight] = is_sum ? outer.terms[0] : Term{argument, 1.0};
  const double level = std::abs((is_exponent ? 1.0 : (is_sum ? outer.value : 0.0)) / weight);
  const Node inner = graph[id];
  if (inner.terms.size() != 1 || level == 0.0) return false;
  const auto [z, exponent] = inner.terms[0];
  if (inner.op == Op::sin || inner.op == Op::cos) {
    const double depth = is_exponent ? level : std::abs(1 - level);
    if (depth > 0) features_.push_back({Kind::wave, graph.scaled(z, 1 / std::sqrt(2 * depth))});
    return true;
  }
  if (inner.op != Op::abs && !(inner.op == Op::product && exponent >= 2)) return false;
  features_.push_back({Kind::front, graph.scaled(z, std::pow(level, -1 / exponent))});
  return true;
}

double PassageGauge::pulse_rate(Group& group, Index paths) {
  std::ranges::sort(group.crossings, {}, &Crossing::typical);
  double rate = 0.0;
  double narrowest = HUGE_VAL;
  for (std::size_t k = 1; k < group.crossings.size(); ++k) {
    const Crossing& first = group.crossings[k - 1];
    const Crossing& second = group.crossings[k];
    std::array<double, kLanes> gaps{};
    std::ranges::transform(first.times, second.times, gaps.begin(), std::minus());
    // The lower quartile, since half of the paths may be nearer to the next stair of a floor.
    const double gap = Sorted(gaps.data(), paths, true).quantile(0.25);
    if (!(gap > kSameKink * std::abs(first.typical))) continue;
    rate = std::max(rate, 1 / (gap / 2 + std::min(first.soonest, second.soonest)));
    narrowest = std::min(narrowest, gap);
  }
  group.crossings.clear();
  // With a floor, as in an age % 24, a pulse comes back without warning, so its width is kept.
  if (std::abs(narrowest - group.latest) < kSameWidth * narrowest) {
    group.narrowest = std::min(group.narrowest, narrowest);
  }
  group.latest = narrowest;
  return group.repeats ? std::max(rate, 2 / group.narrowest) : rate;
}

double PassageGauge::operator()(const double* block, Index paths, double t) {
  if (features_.empty()) return 0.0;
  const double* rows = evaluate_(block, paths, t);
  const Index count = std::ssize(features_);
  double rate = 0.0;
  for (Index f = 0; f < count; ++f) {
    const Feature& feature = features_[f];
    const Sorted speeds(rows + (count + f) * kLanes, paths, feature.kind == Kind::wave);
    if (feature.kind == Kind::wave) {
      rate = std::max(rate, speeds.quantile(0.8) / kWaveRadians);
      continue;
    }
    if (!(speeds.quantile(kStragglers) > 0 || speeds.quantile(1 - kStragglers) < 0)) continue;
    const double speed = speeds.quantile(0.5);
    const Sorted places(rows + f * kLanes, paths, false);
    const double margin = kTailMargin * (places.quantile(1) - places.quantile(0));
    const Interval reach{places.quantile(0) - margin, places.quantile(1) + margin};
    if (feature.kind == Kind::front) {
      rate = std::max(rate, std::abs(speed) / (1 + distance_between(reach, feature.zone)));
      continue;
    }
    const auto level = [&](double u) { return feature.kind == Kind::stairs ? std::round(u) : 0.0; };
    if (feature.kind == Kind::stairs) rate = std::max(rate, kStepsOnStair * std::abs(speed));
    Crossing& crossing = group_of_[f]->crossings.emplace_back();
    for (Index p = 0; p < paths; ++p) {
      const double u = rows[f * kLanes + p];
      crossing.times[p] = (level(u) - u) / rows[(count + f) * kLanes + p];
    }
    crossing.typical = Sorted(crossing.times.data(), paths, false).quantile(0.5);
    const double nearest = level(places.quantile(0.5));
    crossing.soonest = distance_between(reach, {nearest, nearest}) / std::abs(speed);
  }
  for (auto& [variables, group] : groups_) rate = std::max(rate, pulse_rate(group, paths));
  return rate;
}

}  // namespace dgpc::detail
