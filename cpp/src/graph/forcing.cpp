#include "graph/forcing.hpp"

#include <array>
#include <limits>
#include <set>
#include <tuple>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

constexpr double kNoLimit = std::numeric_limits<double>::infinity();
constexpr double kRadians = 1.5;
// A function that varies by less than this share of its scale is constant for any tolerance.
constexpr double kFlat = 1e-12;
// The scale of a nearly constant function is this share of its size, and not its rounding noise.
constexpr double kLeastScale = 1e-2;
// The steps close in on a singularity until the last holds this share of the integral.
constexpr double kNegligibleMass = 1e-10;
// Away from t = 0 they stop at this many resolutions, so that they can still be halved.
constexpr double kShortestStep = 64;
// A singularity is refused if more than this share of the integral is then left in the last step.
constexpr double kMostMassLeft = 1e-5;

// Splits expressions into the functions of time that are resolved one by one. The terms of a sum
// and the factors of a product are taken apart, so that a large one cannot hide a small one.
class FunctionFinder {
 public:
  FunctionFinder(Graph& graph, const std::vector<int>& roots) : graph_(graph) {
    for (const int root : roots) visit(root, Graph::kOne, false);
    while (!open_.empty()) {
      const auto [id, condition, is_inner] = open_.back();
      open_.pop_back();
      take_apart(id, condition, is_inner);
    }
  }

  [[nodiscard]] const std::set<int>& functions() const { return functions_; }

 private:
  // A node, the condition of the gates around it, and whether it is inside a function found before.
  using Visit = std::tuple<int, int, bool>;

  void visit(int id, int condition, bool is_inner) {
    if (graph_[id].timed && seen_.emplace(id, condition, is_inner).second) {
      open_.emplace_back(id, condition, is_inner);
    }
  }

  void keep(int id, int condition) { functions_.insert(graph_.function(Op::gate, condition, id)); }

  void take_apart(int id, int condition, bool is_inner) {
    const Node node = graph_[id];  // a copy: the graph grows below
    if (node.op == Op::gate && !graph_[node.terms[0].node].random) {
      visit(node.terms[1].node, graph_.multiply(condition, node.terms[0].node), is_inner);
    } else if (node.op == Op::product && !is_inner) {
      take_factors(node.terms, condition);
    } else {
      const bool is_function = !node.random && node.op != Op::sum && node.op != Op::time;
      // A wave counts wherever it is, since even a faint one can alias with the steps.
      if (is_function && (!is_inner || node.op == Op::sin || node.op == Op::cos))
        keep(id, condition);
      for (const Term& term : node.terms) visit(term.node, condition, is_inner || is_function);
    }
  }

  // Factors with a divisor among them stay together, as one may cancel the pole of another.
  void take_factors(const std::vector<Term>& factors, int condition) {
    std::vector<Term> certain;
    for (const Term& factor : factors) {
      if (graph_[factor.node].random) {
        visit(factor.node, condition, false);
      } else {
        certain.push_back(factor);
      }
    }
    const bool divides = std::ranges::any_of(certain, [](const Term& t) { return t.weight < 0; });
    if (divides) keep(graph_.product(certain), condition);
    for (const auto& [base, exponent] : certain) {
      if (!divides && exponent != 1.0) keep(graph_.power(base, exponent), condition);
      visit(base, condition, divides || exponent != 1.0);
    }
  }

  Graph& graph_;
  std::set<Visit> seen_;
  std::vector<Visit> open_;
  std::set<int> functions_;
};

// Finds the limits on the steps for one function, a smooth piece at a time.
class Resolver {
 public:
  // `roots` are the function and its third and fourth derivatives. Its `power` is what gets
  // integrated: 1 in a drift, and 2 in a noise.
  Resolver(const Graph& graph, const std::vector<int>& roots, double power, Interval span)
      : bounds_(graph, roots), power_(power), span_(span) {}

  // The cells are halved a generation at a time. Their middles reveal the range as they go, and
  // the limits are set at the end, when the range is known.
  void resolve(Interval piece, std::vector<StepLimit>& limits) {
    piece_ = piece;
    inner_ = interior(piece);
    range_ = {kNoLimit, -kNoLimit};
    // The fractional parts of multiples of the golden ratio fall in step with no period.
    for (const double share : {0.618034, 0.236068, 0.854102, 0.472136, 0.090170}) {
      sample(piece.low + share * piece.width());
    }
    poles_ = {is_pole(piece.low, 1.0), is_pole(piece.high, -1.0)};
    const bool is_singular = poles_[0] || poles_[1];
    if (!is_singular) {
      sample(inner_.low);
      sample(inner_.high);
    }
    std::vector<Cell> done;
    for (std::vector<Interval> open{piece}, next; !open.empty(); open = std::exchange(next, {})) {
      for (const Interval times : open) {
        if (!is_singular) sample(times.middle());
      }
      for (const Interval times : open) {
        const Cell cell = bounded(times);
        if (is_done(cell)) {
          done.push_back(cell);
        } else {
          next.insert(next.end(), {{times.low, times.middle()}, {times.middle(), times.high}});
        }
      }
      // Halving gives up to twice as many cells as there will be steps.
      const auto cells = static_cast<double>(limits.size() + done.size() + next.size());
      if (cells > 2 * kMostLandmarks) refuse_too_many_landmarks(span_);
    }
    for (const Cell& cell : done) {
      const double step = std::max(longest_step(cell), cell.times.width());
      if (step < span_.width()) limits.push_back({cell.times, step});
    }
  }

 private:
  struct Cell {
    Interval times;
    Interval values;
    double third;
    double fourth;
  };

  void sample(double t) {
    if (const double value = bounds_.at(t); std::isfinite(value)) range_.include(value);
  }

  // Only at a pole does a function still grow within a few roundings of the time.
  bool is_pole(double end, double side) {
    const double reach = side * time_resolution(end);
    if (piece_.width() < 16 * std::abs(reach)) return false;
    const double near = std::abs(bounds_.at(end + reach));
    return (std::isinf(near) && end == 0) ||
           (near > 1.001 * std::abs(bounds_.at(end + 4 * reach)) && near > range_.largest());
  }

  Cell bounded(Interval times) {
    bounds_.evaluate({std::clamp(times.low, inner_.low, inner_.high),
                      std::clamp(times.high, inner_.low, inner_.high)});
    return {times, bounds_[0], bounds_[1].largest(), bounds_[2].largest()};
  }

  [[nodiscard]] double longest_step(const Cell& cell) const {
    double scale = std::max({range_.width() / 2, kLeastScale * range_.largest(), 0.0});
    // Near a pole there is no range, and the function is resolved relative to its own size.
    if (poles_[0] || poles_[1]) scale = std::max(scale, cell.values.smallest());
    if (cell.values.width() <= kFlat * scale || cell.fourth + cell.third == 0.0) return kNoLimit;
    if (scale == 0.0) return 0.0;
    return kRadians *
           std::min(std::cbrt(scale / cell.third), std::sqrt(std::sqrt(scale / cell.fourth)));
  }

  // Whether a cell needs no more halving.
  bool is_done(const Cell& cell) {
    const Interval times = cell.times;
    const bool is_shortest = times.width() <= kShortestStep * time_resolution(times.largest());
    const double before = poles_[0] ? times.low - piece_.low : kNoLimit;
    const double after = poles_[1] ? piece_.high - times.high : kNoLimit;
    if (const double distance = std::min(before, after); distance > 0) {
      // Very near a pole the derivatives overflow, and the distance from it stands in for them.
      const bool overflows = distance < 1e-20 * piece_.width() && !std::isfinite(cell.fourth);
      return is_shortest || times.width() <= (overflows ? distance : longest_step(cell));
    }
    const double pole = before == 0 ? times.low : times.high;
    const auto share_from = [&](double t) {
      return times.width() / piece_.width() *
             std::pow(std::abs(bounds_.at(t)) / range_.largest(), power_);
    };
    if (!is_shortest) return share_from(inside(pole, times.low, times.high)) <= kNegligibleMass;
    if (share_from(times.middle()) <= kMostMassLeft) return true;
    throw SolverError("at t = " + text(std::abs(pole) < 1e-100 ? 0.0 : pole) +
                      " a function of t in the equations is infinite, as when a divisor passes "
                      "through zero, and it grows too fast there to be integrated; start after "
                      "that time or stop before it");
  }

  Bounds bounds_;
  double power_;
  Interval span_;
  Interval piece_{};
  Interval inner_{};
  Interval range_{};  // of the values seen in this piece
  std::array<bool, 2> poles_{};
};

}  // namespace

Forcing read_forcing(Graph& graph, const std::vector<int>& drift, const std::vector<int>& noise,
                     Interval span) {
  Breaks breaks(graph, span);
  std::vector<int> roots = drift;
  roots.insert(roots.end(), noise.begin(), noise.end());
  Forcing forcing{breaks.of(roots), {}};
  for (const bool in_noise : {false, true}) {
    const FunctionFinder finder(graph, in_noise ? noise : drift);
    for (const int function : finder.functions()) {
      const auto slope = [&](int node) { return rates_along(graph, {}, {node})[0]; };
      const int third = slope(slope(slope(function)));
      if (third == Graph::kZero) continue;
      Resolver resolver(graph, {function, third, slope(third)}, in_noise ? 2.0 : 1.0, span);
      const std::vector<double> ends = breaks.of({function});
      for (std::size_t k = 1; k < ends.size(); ++k) {
        resolver.resolve({ends[k - 1], ends[k]}, forcing.limits);
      }
    }
  }
  return forcing;
}

std::vector<double> landmarks(Forcing forcing) {
  std::ranges::sort(forcing.limits, {}, [](const StepLimit& limit) { return limit.times.low; });
  const Interval span{forcing.breaks.front(), forcing.breaks.back()};
  std::vector<double> times{span.low};
  std::vector<StepLimit> near;
  auto ahead = forcing.limits.begin();
  for (const double stop : forcing.breaks) {
    while (times.back() < stop) {
      const double t = times.back();
      const double rounding = 2 * time_resolution(t);
      double end = stop;
      const auto obey = [&](const StepLimit& limit) {
        end = std::min(end, std::max(limit.times.low, t + std::max(limit.step, rounding)));
      };
      std::erase_if(near, [&](const StepLimit& limit) { return limit.times.high <= t + rounding; });
      std::ranges::for_each(near, obey);
      for (; ahead != forcing.limits.end() && ahead->times.low < end; ++ahead) {
        obey(near.emplace_back(*ahead));
      }
      if (stop - end <= 2 * time_resolution(stop)) {
        end = stop;
      } else if (stop - end < (end - t) / 2) {  // two equal steps are better than a sliver
        end = t + (stop - t) / 2;
      }
      times.push_back(end);
      if (static_cast<double>(times.size()) > kMostLandmarks) refuse_too_many_landmarks(span);
    }
  }
  return times;
}

std::vector<double> landmarks(const Equations& equations, const std::vector<double>& known,
                              double start, double end) {
  if (!(end > start)) return {start};
  return stops(with_values(equations, known), {start, end}, kNoLimit);
}

std::vector<double> stops(const Equations& equations, Interval span, double dt) {
  const auto is_timed = [&](int id) { return equations.graph[id].timed; };
  // A boundary that moves forces the law as a drift does.
  std::vector<int> drifts = nodes_of(equations.drift);
  for (const Boundary& boundary : equations.boundaries) drifts.push_back(boundary.level);
  const std::vector<int> noises = equations.noise_roots();
  const bool is_forced =
      std::ranges::any_of(drifts, is_timed) || std::ranges::any_of(noises, is_timed);
  if (!(span.width() > 0) || !is_forced) return {span.low, span.high};
  Graph graph = equations.graph;
  Forcing forcing = read_forcing(graph, drifts, noises, span);
  std::erase_if(forcing.limits, [&](const StepLimit& limit) { return limit.step >= dt; });
  return landmarks(std::move(forcing));
}

}  // namespace dgpc::detail
