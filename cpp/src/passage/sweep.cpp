#include "passage/sweep.hpp"

#include <cmath>
#include <numbers>

#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail::passage {
namespace {

// The logarithms of 1 / r, m and v, or of their integrals.
using Triple = std::array<double, 3>;

Triple triple_of(const Slopes& slopes) { return {-slopes.scale, slopes.mean, slopes.variance}; }

// A panel, or a gap beside a tip. In a gap, each function is a power of the distance from the tip.
struct Leg {
  enum class Kind { panel, departure, arrival };

  // Adds the integrals between two places, which are shares of the way back from `to`. Measured
  // from there, a start close to the exit keeps its digits.
  void add(Triple& sums, double low, double high) const {
    const double width = std::abs(to - from);
    for (int k = 0; k < 3 && low < high; ++k) {
      if (kind == Kind::panel) {
        sums[k] = add_integral(sums[k], series[k], width, low, high);
        continue;
      }
      const double near = kind == Kind::arrival ? low : 1 - high;
      const double far = kind == Kind::arrival ? high : 1 - low;
      const double q = series[k][1] + 1;
      const double span = std::log(far / near);
      const double share =
          std::abs(q) < 1e-9 ? span : -std::pow(far, q) * std::expm1(-q * span) / q;
      if (series[k][0] > -kEndless)
        sums[k] = log_sum(sums[k], series[k][0] + std::log(width * share));
    }
  }

  Kind kind;
  double from;
  double to;
  std::array<Stages, 3> series;  // for a gap: the logarithm at its inner edge, and the power
};

class Sweep {
 public:
  // The pieces run towards the exit, and `origin` lies at their other end.
  Sweep(Terrain& terrain, const std::vector<Piece>& pieces, Wall origin, double way, int level,
        const Poll& poll)
      : terrain_(terrain), way_(way), level_(level), poll_(poll) {
    for (std::size_t k = 0; k < pieces.size(); ++k) {
      const Piece& piece = pieces[k];
      const Tip* before = k > 0 ? &pieces[k - 1].last : nullptr;
      const bool is_entered = before != nullptr && crosses(*before, piece.first);
      if (!is_entered) legs.clear();
      if (piece.first.quiet) {
        glide(piece);
      } else if (is_entered && before->is_mild() && piece.first.is_mild()) {
        march(piece, carry(*before, piece.first));
      } else {
        march(piece, depart(piece.first, is_entered ? before : nullptr,
                            k == 0 ? origin.exit : Wall::kOpen));
      }
      if (!piece.last.is_reached()) legs.clear();
      if (piece.last.gap > 0 && !legs.empty()) arrive(piece);
    }
  }

  std::vector<Leg> legs;  // from which the exit can be reached, in order

 private:
  void add_gap(Leg::Kind kind, double from, double to, const Triple& logs, const Triple& powers) {
    Leg& leg = legs.emplace_back(Leg{kind, from, to, {}});
    for (int k = 0; k < 3; ++k)
      leg.series[k] = {logs[k], std::isfinite(powers[k]) ? powers[k] : 0.0};
  }

  // Starts the functions beside a tip, and returns the place. Paths may come from `before`.
  double depart(const Tip& tip, const Tip* before, int exit) {
    const double d = tip.near.distance;
    const bool is_fed = before != nullptr && !tip.singular;
    const bool lost = !is_fed && tip.attracts() &&
                      (exit >= 0 || exit == Wall::kLost || tip.keeps(exit == Wall::kMirror));
    const double pace = now_[1];
    now_ = triple_of(tip.slopes(lost));
    if (tip.sense < 0) return tip.at;
    Triple powers = triple_of(tip.slopes(lost, true));
    for (int k = 0; k < 3; ++k) powers[k] = (powers[k] - now_[k]) / std::numbers::ln2;
    if (is_fed && before->quiet) {  // Paths linger where a drift without noise pushes them back.
      now_[1] = log_sum(now_[1], pace - tip.pull * std::exp(tip.near.log_time));
      now_[2] = std::log(2 * d) + 2 * now_[1];
      powers = {0.0, 0.0, 1.0};
    }
    if (lost) powers[0] = -1.0;
    // A path that starts on a point where both coefficients vanish stays there.
    const bool holds =
        tip.singular && (!tip.brief || (tip.dies && exit != Wall::kMirror && !tip.is_mild()));
    const double from = holds ? std::nextafter(tip.at, way_ * kEndless) : tip.at;
    add_gap(Leg::Kind::departure, from, tip.at + way_ * d, now_, powers);
    return tip.at + way_ * d;
  }

  // Carries the functions over a point that does not hold paths up.
  double carry(const Tip& before, const Tip& tip) {
    for (const Tip* side : {&before, &tip}) {
      if (side->singular)
        now_[1] = log_sum(now_[1], side->near.log_time - std::log(side->near.power));
    }
    if (tip.gap > 0) add_gap(Leg::Kind::departure, tip.at, tip.at + way_ * tip.gap, now_, {});
    return tip.at + way_ * tip.gap;
  }

  void arrive(const Piece& piece) {
    const Tip& tip = piece.last;
    const Leg& last = legs.back();
    const double ratio = std::log(std::abs(tip.at - last.from) / tip.gap);
    Triple logs = now_;
    Triple powers;
    for (int k = 0; k < 3; ++k) powers[k] = std::max((previous_[k] - now_[k]) / ratio, -0.999);
    if (!tip.quiet && now_[0] > -kEndless) {
      // The scale function itself follows a power, and its logarithm does not.
      const double q = 1 - tip.near.push;
      powers[0] = q - 1;
      logs[0] = std::log(std::log1p(std::exp(now_[0]) * tip.gap / q) * q / tip.gap);
    }
    add_gap(Leg::Kind::arrival, last.to, tip.at, logs, powers);
  }

  void keep(double from, double to, const std::array<Stages, 3>& logs) {
    if (++panels_ > kMostPanels)
      throw SolverError("the solution varies too fast near " + text(from));
    if (panels_ % 256 == 0 && poll_) poll_();
    Leg& leg = legs.emplace_back(Leg{Leg::Kind::panel, from, to, {}});
    for (int k = 0; k < 3; ++k) {
      leg.series[k] = std::isinf(logs[k][0]) ? Stages{logs[k][0]} : chebyshev_series(logs[k]);
      previous_[k] = logs[k].front();
      now_[k] = logs[k].back();
    }
  }

  // Without noise the time is the integral of 1 / a.
  void glide(const Piece& piece) {
    std::array<Stages, 3> logs;
    logs.fill(Stages{-kEndless});
    logs[0].back() = logs[2].back() = -kEndless;
    Stages a;
    Stages d;
    for (std::size_t k = 1; k < piece.edges.size(); ++k) {
      terrain_.on_panel(piece, piece.edges[k - 1], piece.edges[k], a, d);
      if (!(std::ranges::min(a) > 0)) {
        legs.clear();
        continue;
      }
      std::ranges::transform(a, logs[1].begin(), [](double x) { return -std::log(x); });
      if (k == 1 && piece.first.gap > 0) {
        const Tip& tip = piece.first;
        const double power =
            (logs[1].back() - logs[1][0]) / std::log(std::abs(piece.edges[1] - tip.at) / tip.gap);
        add_gap(Leg::Kind::departure, tip.dies ? std::nextafter(tip.at, way_ * kEndless) : tip.at,
                piece.edges[0], {-kEndless, logs[1][0], -kEndless}, {0.0, power, 0.0});
      }
      keep(piece.edges[k - 1], piece.edges[k], logs);
    }
  }

  // Solves the three equations on one panel. Returns the error in units of the tolerance.
  double attempt(const Piece& piece, double from, double to, std::array<Stages, 3>& logs) {
    Stages a;
    Stages d;
    terrain_.on_panel(piece, from, to, a, d);
    const double width = std::abs(to - from);
    const double tolerance = piece.tolerance(level_, to);
    // The points of the panel are rounded, and the coefficients change by that much.
    const auto variation = [](const Stages& values) {
      const auto [low, high] = std::ranges::minmax(values);
      return (high - low) / (std::max(high, -low) + 1e-300);
    };
    const double jitter = 4e-15 * std::abs(from) / width * (variation(a) + variation(d));
    double worst = 0.0;
    const auto solve = [&](Stages& u, double first, const Stages& c, const Stages& log_g) {
      u.fill(first);
      if (std::isinf(first)) return;
      const double error = collocate(u, c, log_g, width, tolerance);
      const auto [low, high] = std::ranges::minmax(u);
      const double rounding = 1e-14 * std::max(high, -low) + jitter;
      const double ratio = error / (tolerance + rounding);
      if (!(ratio <= worst)) worst = std::isnan(ratio) ? kEndless : ratio;
    };
    Stages c;
    Stages log_g{};
    for (int i = 0; i <= kStages; ++i) c[i] = -a[i] / d[i];
    solve(logs[0], -now_[0], c, log_g);
    for (int i = 0; i <= kStages; ++i) {
      logs[0][i] = -logs[0][i];
      c[i] = 2 * std::exp(logs[0][i]) - c[i];
      log_g[i] = -std::log(d[i]);
    }
    solve(logs[1], now_[1], c, log_g);
    for (int i = 0; i <= kStages; ++i) log_g[i] = std::numbers::ln2 + 2 * logs[1][i];
    if (std::ranges::min(logs[1]) > 1e9) {
      logs[2] = log_g;  // which is right to leading order, and rounding hides the rest
      if (now_[2] == kEndless) logs[2].fill(kEndless);
    } else {
      solve(logs[2], now_[2], c, log_g);
    }
    return worst;
  }

  void march(const Piece& piece, double x) {
    if (std::isinf(x)) x = piece.edges[0];
    double h = x == piece.first.at ? kEndless : std::abs(x - piece.first.at);
    std::array<Stages, 3> logs;
    for (const double edge : piece.edges) {
      while (way_ * (edge - x) > 0) {
        const double least = 1e-14 * std::abs(x) + 1e-200;
        h = std::max(h, least);
        const double to = 1.05 * h >= way_ * (edge - x) ? edge : x + way_ * h;
        const double error = attempt(piece, x, to, logs);
        const double width = std::abs(to - x);
        const double next = width * std::clamp(0.85 * std::pow(error, -1.0 / kStages), 0.2, 3.0);
        const bool is_kept = error <= 1 || h <= least;
        h = is_kept && to == edge ? std::max(h, next) : next;
        if (!is_kept) continue;
        keep(x, to, logs);
        x = to;
      }
    }
  }

  Terrain& terrain_;
  double way_;
  int level_;
  const Poll& poll_;
  int panels_ = 0;
  Triple now_{};
  Triple previous_{};  // at the start of the last panel
};

// Sums the legs backwards from the exit. `order` lists the starts from the nearest to it.
void gather(const std::vector<Leg>& legs, double way, std::span<const double> starts,
            const std::vector<int>& order, Strided<Exit> exits) {
  Triple sums{-kEndless, -kEndless, -kEndless};
  auto next = order.begin();
  for (auto leg = legs.rbegin(); leg != legs.rend() && next != order.end(); ++leg) {
    double done = 0.0;
    for (; next != order.end() && way * (starts[*next] - leg->from) >= 0; ++next) {
      const double place = std::clamp((leg->to - starts[*next]) / (leg->to - leg->from), 0.0, 1.0);
      leg->add(sums, done, place);
      done = place;
      exits.data[*next * exits.stride] = {-std::exp(sums[0]), sums[1], sums[2]};
    }
    if (next != order.end()) leg->add(sums, done, 1.0);
  }
}

}  // namespace

unsigned exits_on_line(const Reduction& reduction, Terrain& terrain, std::vector<double> values,
                       std::span<const double> starts, int level, const Poll& poll, Exit* exits) {
  const int state = reduction.states[0];
  const int count = reduction.equations.absorbing();
  const Walls walls(reduction.equations, values);
  const Wall lower = walls.nearest(state, false);
  const Wall upper = walls.nearest(state, true);
  std::vector<double> inside(starts.begin(), starts.end());
  std::vector<int> order;
  for (int i = 0; i < count_of(starts); ++i) {
    // Rounding may have put a start just past a reflecting boundary.
    values[state] = inside[i] = starts[i];
    if (const int exit = walls.absorbing(values); exit >= 0) {
      exits[i * count + exit].probability = 0.0;
    } else if (lower.level < upper.level) {
      inside[i] = std::clamp(starts[i], lower.level, upper.level);
      order.push_back(i);
    }
  }
  if (order.empty() || (lower.exit < 0 && upper.exit < 0)) return 0;
  std::ranges::stable_sort(order, {}, [&](int i) { return inside[i]; });
  terrain.set(values);
  Chart chart(terrain, lower, upper, {inside[order.front()], inside[order.back()]},
              inside[order[order.size() / 2]], level);
  for (const int side : {1, 0}) {
    const double way = side == 1 ? 1.0 : -1.0;
    std::ranges::reverse(order);
    if (const int exit = chart.ends[side].exit; exit >= 0) {
      const Sweep sweep(terrain, chart.pieces, chart.ends[1 - side], way, level, poll);
      gather(sweep.legs, way, inside, order, {exits + exit, count});
    }
    std::ranges::reverse(chart.pieces);
    for (Piece& piece : chart.pieces) piece.reverse();
  }
  return chart.doubts;
}

}  // namespace dgpc::detail::passage
