#include "passage/flight.hpp"

#include <cmath>
#include <optional>

#include "dgpc/errors.hpp"
#include "graph/forcing.hpp"
#include "numerics/runge_kutta.hpp"

namespace dgpc::detail::passage {
namespace {

using Point = std::vector<double>;

// More steps than this take a tenth of a second, and mean a cycle or a stiff model.
constexpr int kMostSteps = 100'000;
// The longest stable step, in units of the fastest time scale. Beyond it, the two halves can agree
// with the whole step although both are wrong.
constexpr double kStable = 2.7;
// A path that gets this far, or takes this long, has run away.
constexpr double kRunaway = 1e100;
constexpr double kLongest = 1e30;

std::vector<int> flight_roots(const Equations& equations) {
  std::vector<int> roots = dense(equations.drift, equations.size());
  std::ranges::copy(equations.level_roots(), std::back_inserter(roots));
  return roots;
}

class Flight {
 public:
  Flight(const Reduction& reduction, const Point& start, int level)
      : reduction_(reduction),
        equations_(reduction.equations),
        evaluator_(equations_.graph, equations_.size(), flight_roots(equations_)),
        block_(equations_.size(), kLanes),
        tolerance_(std::max(std::pow(0.01, level + 3), 1e-14)),
        x_(start),
        sizes_(start.size()),
        moves_(start.size()) {}

  // The boundary that the path meets, or -1. Then `elapsed` is the time of that.
  int run(const Poll& poll) {
    if (const int exit = crossed(x_, 0.0); exit >= 0) return exit;
    Point known = x_;
    for (const int state : reduction_.states) known[state] = std::nan("");
    const double start = reduction_.start;
    for (int span = 0; elapsed < kLongest; ++span) {
      const double end = std::ldexp(std::max(1e-12, 1e-9 * std::abs(start)), 2 * span);
      const double began = elapsed;
      std::vector<double> marks;
      if (reduction_.timed) marks = landmarks(equations_, known, start + began, start + end);
      for (double& mark : marks) mark = std::min(mark - start, end);
      marks.push_back(end);
      ranges_.assign(x_.size(), {kEndless, -kEndless});
      for (const double mark : marks) {
        while (elapsed < mark) {
          if (++steps_ > kMostSteps) throw SolverError("the path takes too many steps");
          if (steps_ % 1024 == 0 && poll) poll();
          if (const std::optional<int> fate = advance(mark)) return *fate;
        }
      }
      if (has_stopped(end - began) && reduction_.is_steady(start + end / 2, start + end)) break;
    }
    return -1;
  }

  double elapsed = 0.0;

 private:
  const double* evaluate(const Point& x, double time) {
    for (Index i = 0; i < std::ssize(x); ++i) std::fill_n(block_[i], padded(1), x[i]);
    return evaluator_(block_.data(), 1, time);
  }

  // How far the path is past each boundary, at a time since the start.
  Point gaps(const Point& x, double time) {
    const double* levels = evaluate(x, reduction_.start + time) + x.size() * kLanes;
    Point past;
    for (const Boundary& boundary : equations_.boundaries) {
      past.push_back((x[boundary.state] - levels[past.size() * kLanes]) *
                     (boundary.upper ? 1 : -1));
    }
    return past;
  }

  int crossed(const Point& x, double time) {
    const Point past = gaps(x, time);
    const auto first = std::ranges::find_if(past, [](double gap) { return gap >= 0; });
    return first == past.end() ? -1 : static_cast<int>(first - past.begin());
  }

  Point stepped(const Point& from, double time, double h) {
    const double t = reduction_.start + time;
    Point result = from;
    Point probe = from;
    const double* slopes = evaluate(from, inside(t, t, t + h));
    const auto gather = [&](std::size_t stage, double weight) {
      for (const int i : reduction_.states) {
        moves_[i][stage] = h * slopes[i * kLanes];
        result[i] += weight * moves_[i][stage];
      }
    };
    runge_kutta_step(kClassical, gather, [&](double node) {
      for (const int i : reduction_.states) probe[i] = from[i] + node * h * slopes[i * kLanes];
      slopes = evaluate(probe, inside(t + node * h, t, t + h));
    });
    return result;
  }

  // The last step times the fastest rate, from its first three stages.
  [[nodiscard]] double stiffness() const {
    double first = 1e-14;
    double second = 0.0;
    for (const int i : reduction_.states) {
      const std::array<double, 4>& k = moves_[i];
      const double scale = sizes_[i] + std::abs(x_[i]) +
                           std::max({std::abs(k[0]), std::abs(k[1]), std::abs(k[2]), 1e-300});
      first = std::max(first, std::abs(k[1] - k[0]) / scale);
      second = std::max(second, std::abs(k[2] - k[1]) / scale);
    }
    return 2 * second / first;
  }

  // Leaves the ends of the two halves in `middle` and `end`, and returns the error in tolerances.
  double attempt(double h, Point& middle, Point& end) {
    const Point whole = stepped(x_, elapsed, h);
    double worst = std::pow(stiffness() / kStable, 5);
    middle = stepped(x_, elapsed, h / 2);
    end = stepped(middle, elapsed + h / 2, h / 2);
    for (const int i : reduction_.states) {
      const double error = (end[i] - whole[i]) / 15;
      end[i] += error;
      const double scale =
          tolerance_ * std::max(sizes_[i], std::abs(end[i] - x_[i])) + 1e-15 * std::abs(x_[i]);
      if (!std::isfinite(error)) return kEndless;
      if (error != 0) worst = std::max(worst, std::abs(error) / scale);
    }
    return worst;
  }

  // One trial of a step. It gives a boundary if the path meets one, and -1 if it runs away.
  std::optional<int> advance(double mark) {
    const double least = 1e-14 * elapsed + 1e-25;
    const double h = std::min(std::max(next_, least), mark - elapsed);
    Point middle;
    Point end;
    double error = attempt(h, middle, end);
    const std::array<Point, 3> past{gaps(x_, elapsed), gaps(middle, elapsed + h / 2),
                                    gaps(end, elapsed + h)};
    for (std::size_t b = 0; b < past[0].size(); ++b) {
      // A curved path may touch a boundary between the three points.
      const double bend = std::abs(past[0][b] - 2 * past[1][b] + past[2][b]);
      const bool is_steep = 8 * bend < std::abs(past[2][b] - past[0][b]);
      if (!is_steep && std::max({past[0][b], past[1][b], past[2][b]}) + bend > 0 && h > 1e6 * least)
        error = std::max(error, 30.0);
    }
    const double next = h * std::clamp(0.85 * std::pow(error, -0.2), 0.2, 4.0);
    next_ = error <= 1 && h < next_ ? std::max(next, next_) : next;
    if (error > 1 && h > least) return std::nullopt;
    if (crossed(end, elapsed + h) >= 0) return land(h);
    elapsed = h == mark - elapsed ? mark : elapsed + h;
    for (const int i : reduction_.states) {
      if (!(std::abs(end[i]) < kRunaway)) return -1;
      ranges_[i] = {std::min({ranges_[i].low, x_[i], end[i]}),
                    std::max({ranges_[i].high, x_[i], end[i]})};
      sizes_[i] = std::max(sizes_[i], ranges_[i].high - ranges_[i].low);
    }
    x_ = end;
    return std::nullopt;
  }

  int land(double h) {
    Point middle;
    Point end;
    double low = 0.0;
    for (int turn = 0; turn < 52 && h - low > 1e-15 * elapsed; ++turn) {
      const double trial = (low + h) / 2;
      attempt(trial, middle, end);
      (crossed(end, elapsed + trial) >= 0 ? h : low) = trial;
    }
    attempt(h, middle, end);
    elapsed += h;
    return crossed(end, elapsed);
  }

  // Whether every state has moved far less over the last span than it did before, and would go on
  // doing so at its present speed.
  bool has_stopped(double span) {
    const double* slopes = evaluate(x_, reduction_.start + elapsed);
    return std::ranges::all_of(reduction_.states, [&](int i) {
      const double moved = ranges_[i].high - ranges_[i].low;
      return moved <= 100 * tolerance_ * sizes_[i] &&
             (moved > 0 || sizes_[i] > 0 || span * slopes[i * kLanes] == 0);
    });
  }

  const Reduction& reduction_;
  const Equations& equations_;
  Evaluator evaluator_;
  Matrix block_;
  double tolerance_;
  Point x_;
  Point sizes_;                               // the most that each state has moved within one span
  std::vector<Range> ranges_;                 // over the present span
  std::vector<std::array<double, 4>> moves_;  // the slopes of the last step, times its length
  double next_ = kEndless;
  int steps_ = 0;
};

}  // namespace

void exits_in_flight(const Reduction& reduction, const std::vector<double>& values, int level,
                     const Poll& poll, Exit* exits) {
  Flight flight(reduction, values, level);
  if (const int exit = flight.run(poll); exit >= 0)
    exits[exit] = {0.0, std::log(flight.elapsed), -kEndless};
}

}  // namespace dgpc::detail::passage
