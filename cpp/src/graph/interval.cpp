#include "graph/interval.hpp"

#include <limits>
#include <numbers>

namespace dgpc::detail {
namespace {

constexpr Interval kWholeLine{-std::numeric_limits<double>::infinity(),
                              std::numeric_limits<double>::infinity()};

Interval between(double a, double b) { return a < b ? Interval{a, b} : Interval{b, a}; }

// An infinite bound stands for a very large number, so zero times it is zero.
Interval times_interval(Interval a, Interval b) {
  const auto product = [](double x, double y) { return x == 0.0 || y == 0.0 ? 0.0 : x * y; };
  Interval result = between(product(a.low, b.low), product(a.high, b.high));
  result.include(product(a.low, b.high));
  result.include(product(a.high, b.low));
  return result;
}

Interval monotone(Op op, double value, Interval a) {
  const double first = apply(op, value, a.low, 0.0);
  return between(first, a.low == a.high ? first : apply(op, value, a.high, 0.0));
}

// For a function that is even and monotone on each side of 0.
Interval even(Op op, double value, Interval a) {
  return monotone(op, value, {a.smallest(), a.largest()});
}

Interval power_of(Interval a, double exponent) {
  if (exponent == 1.0) return a;
  if (is_whole(exponent / 2)) return even(Op::power, exponent, a);
  if (is_whole(exponent) && exponent < 0 && a.smallest() == 0.0) return kWholeLine;
  return monotone(Op::power, exponent, a);
}

Interval wave(Op op, Interval a) {
  if (!(a.width() < 2 * std::numbers::pi)) return {-1.0, 1.0};
  Interval result = monotone(op, 0.0, a);
  // In these units the crests lie at even numbers and the troughs at odd ones.
  const double shift = op == Op::sin ? 0.5 : 0.0;
  const double first = std::ceil(a.low / std::numbers::pi - shift);
  const double last = std::floor(a.high / std::numbers::pi - shift);
  if (first < last) return {-1.0, 1.0};
  if (first == last && a.low < a.high) result.include(is_whole(first / 2) ? 1.0 : -1.0);
  return result;
}

// The n-th derivative of f(u) / u is monotone, or else is bounded together with its slope.
Interval quotient(int code, Interval a) {
  const auto f = static_cast<Vanishing>(code % kDividedOrder);
  const int n = code / kDividedOrder;
  if (f == Vanishing::sinh && n % 2 == 0) return even(Op::divided, code, a);
  if (f == Vanishing::expm1 || f == Vanishing::log1p || f == Vanishing::sinh) {
    return monotone(Op::divided, code, a);
  }
  const double distance = std::max(a.smallest(), 1.0);
  const auto most = [&](int order) {
    if (f == Vanishing::sin) return std::min(1.0, 2 / distance);
    return 4 * std::tgamma(order + 2) / std::pow(distance, order + 1);
  };
  const double reach = most(n + 1) * a.width() / 2;
  if (!(reach < most(n))) return {-most(n), most(n)};
  const double centre = divided(code, a.middle());
  return {centre - reach, centre + reach};
}

Interval angle(Interval y, Interval x) {
  if (y.low < 0 && y.high >= 0 && x.low < 0) return {-std::numbers::pi, std::numbers::pi};
  Interval result = between(std::atan2(y.low, x.low), std::atan2(y.high, x.high));
  result.include(std::atan2(y.low, x.high));
  result.include(std::atan2(y.high, x.low));
  return result;
}

Interval rows_within(const TableView& table, Interval a) {
  Interval result = between(look_up(table, a.low), look_up(table, a.high));
  const double* end = table.times + table.rows;
  for (const double* at = std::upper_bound(table.times, end, a.low); at != end && *at < a.high;
       ++at) {
    result.include(table.values[at - table.times]);
  }
  return result;
}

}  // namespace

Bounds::Bounds(const Graph& graph, const std::vector<int>& roots) {
  const std::vector<int> nodes = graph.reachable(roots);
  const auto place = [&](int node) {
    return static_cast<int>(std::ranges::lower_bound(nodes, node) - nodes.begin());
  };
  for (const int id : nodes) {
    const Node& node = graph[id];
    Step step{node.op, node.value, node.terms, {}};
    for (Term& term : step.terms) term.node = place(term.node);
    if (node.op == Op::table) {
      tables_.push_back(graph.table(static_cast<int>(node.value)));
      step.table = tables_.back()->view();
    }
    steps_.push_back(std::move(step));
  }
  for (const int root : roots) roots_.push_back(place(root));
  values_.resize(steps_.size());
}

Interval Bounds::bound(const Step& step, Interval times) const {
  if (step.op == Op::time) return times;
  if (step.op == Op::constant || step.op == Op::sum) {
    Interval total{step.value, step.value};
    for (const auto& [place, weight] : step.terms) {
      const Interval term = between(weight * values_[place].low, weight * values_[place].high);
      total = {total.low + term.low, total.high + term.high};
    }
    return total;
  }
  const Interval a = values_[step.terms.front().node];
  const Interval b = values_[step.terms.back().node];
  switch (step.op) {
    case Op::product: {
      Interval total{1.0, 1.0};
      for (const auto& [place, exponent] : step.terms) {
        total = times_interval(total, power_of(values_[place], exponent));
      }
      return total;
    }
    case Op::sin:
    case Op::cos:
      return wave(step.op, a);
    case Op::cosh:
    case Op::abs:
      return even(step.op, 0.0, a);
    case Op::min:
    case Op::max:
      return {apply(step.op, 0.0, a.low, b.low), apply(step.op, 0.0, a.high, b.high)};
    case Op::gate:
      return times_interval(a, b);
    case Op::atan2:
      return angle(a, b);
    case Op::divided:
      return quotient(static_cast<int>(step.value), a);
    case Op::table:
      return rows_within(step.table, a);
    default:
      return monotone(step.op, 0.0, a);
  }
}

void Bounds::evaluate(Interval times) {
  for (std::size_t i = 0; i < steps_.size(); ++i) {
    const Interval value = bound(steps_[i], times);
    values_[i] = value.low <= value.high ? value : kWholeLine;
  }
}

double Bounds::at(double t) {
  for (int i = 0; i <= roots_[0]; ++i) values_[i] = bound(steps_[i], {t, t});
  return values_[roots_[0]].low;
}

double Bounds::magnitude() const {
  const Step& step = steps_[roots_[0]];
  if (step.op != Op::sum) return 0.0;
  double total = std::abs(step.value);
  for (const auto& [place, weight] : step.terms)
    total += std::abs(weight) * values_[place].smallest();
  return total;
}

}  // namespace dgpc::detail
