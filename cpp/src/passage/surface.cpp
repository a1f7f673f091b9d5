#include "passage/surface.hpp"

#include <cmath>
#include <numeric>
#include <tuple>

#include "dgpc/errors.hpp"

namespace dgpc::detail::passage {
namespace {

constexpr int kPilotNodes = 32;
// Paths that have not turned back after the box has grown fourfold this often never do.
constexpr int kMostChases = 7;
// The box is this much wider than the range that the pilot finds necessary.
constexpr double kBoxMargin = 1.3;
// A second look starts from a box that is this much wider.
constexpr double kLookout = 12.0;
// The core of the box ends where paths cross a line this often.
constexpr double kCoreCount = 0.05;
// A side that is this many times as far out as the core has met a tail that falls like a power.
constexpr double kFarthest = 1e6;

double weighted(const GridValues& weights, const GridValues& values) {
  return std::inner_product(weights.begin(), weights.end(), values.begin(), 0.0);
}

double distance_between(const std::vector<Exit>& first, const std::vector<Exit>& second) {
  double worst = 1e-14;
  for (std::size_t k = 0; k < first.size(); ++k) {
    for (const auto part : {&Exit::probability, &Exit::mean, &Exit::variance}) {
      worst = std::fmax(worst, std::abs(first[k].*part - second[k].*part));
    }
  }
  return worst;
}

}  // namespace

Surface::Surface(const Reduction& reduction, std::vector<double> values, const Matrix& starts,
                 const std::vector<double>& weights, double negligible, Workers& workers)
    : at_once(reduction.equations.absorbing()),
      field_(reduction, values),
      is_reached_(at_once.size()) {
  const Walls walls(reduction.equations, values);
  const std::vector<int>& states = reduction.states;
  std::vector<double> typical;
  double heaviest = 0.0;
  for (Index i = 0; i < starts.columns(); ++i) {
    for (const int k : {0, 1}) values[states[k]] = starts[k][i];
    if (const int exit = walls.absorbing(values); exit >= 0) {
      at_once[exit] += weights[i];
    } else if (std::abs(weights[i]) > 1e-15) {
      starts_.push_back({starts[0][i], starts[1][i]});
      weights_.push_back(weights[i]);
      if (weights[i] > heaviest) typical = values;
      heaviest = std::max(heaviest, weights[i]);
    }
  }
  if (typical.empty()) {
    starts_.clear();
    return;
  }
  spans_ = {Span(reduction, walls, states[0], states[1], typical),
            Span(reduction, walls, states[1], states[0], typical)};
  for (const int k : {0, 1}) {
    Span& span = spans_[k];
    centre_[k] = span.to_y(typical[states[k]]);
    extent_[k] = {centre_[k], centre_[k]};
    for (auto& start : starts_) {
      const bool is_inside = start[k] >= span.limits[0] && start[k] <= span.limits[1];
      start[k] = span.to_y(start[k]);
      if (!is_inside || !std::isfinite(start[k])) {
        throw SolverError("some starts lie beyond an edge at which the noise dies");
      }
      extent_[k] = {std::min(extent_[k][0], start[k]), std::max(extent_[k][1], start[k])};
    }
    double unit = 0.0;
    for (const int side : {0, 1}) {
      span.box[side] = span.ends[side].kind == SpanEnd::Kind::open ? extent_[k][side]
                                                                   : span.to_y(span.limits[side]);
      unit = std::max(unit, std::abs(span.box[side] - centre_[k]));
    }
    if (unit == 0) unit = centre_[k] == 0 ? 1.0 : std::abs(centre_[k]);
    for (const int side : {0, 1}) {
      if (span.ends[side].kind == SpanEnd::Kind::open) span.box[side] += side == 0 ? -unit : unit;
      sides_[k][side].core = sides_[k][side].inner = span.box[side];
    }
    if (!(span.box[0] < span.box[1])) throw SolverError("a state has no room to move");
  }
  fit_box(negligible, workers);
  if (!is_endless_) look_further(negligible, workers);
  for (const int axis : {0, 1}) find_features(axis);
  const std::vector<Exit> coarse = solve({24, 24}, false, workers);
  const double first = distance_between(coarse, solve({34, 24}, false, workers));
  const double second = distance_between(coarse, solve({24, 34}, false, workers));
  // This balances errors of about the fourth order, and keeps the memory the same.
  const double aspect = std::min(std::pow(std::max(first / second, second / first), 0.25), 6.0);
  if (!(aspect > 1)) return;
  shares_.fill(1 / std::cbrt(aspect));
  shares_[first > second ? 0 : 1] *= aspect;
}

GridValues Surface::start_weights(const BackwardGrid& grid) const {
  GridValues weights(static_cast<std::size_t>(grid.ticks[0].size()) * grid.ticks[1].size());
  for (std::size_t i = 0; i < starts_.size(); ++i) grid.deposit(weights, starts_[i], weights_[i]);
  return weights;
}

void Surface::fit_box(double negligible, Workers& workers) {
  std::array<Span, 2>& spans = spans_;
  int searches = 0;
  for (int turn = 0;; ++turn) {
    if (turn == 60) throw SolverError("no box holds the paths");
    const BackwardGrid grid(
        field_, spans,
        {Ticks(spans[0], foci(0, 0), kPilotNodes), Ticks(spans[1], foci(1, 0), kPilotNodes)}, true,
        workers);
    GridValues starts = start_weights(grid);
    for (double& weight : starts) weight = std::abs(weight);
    std::array<GridValues, 3> importance;
    importance.fill(GridValues(starts.size()));
    for (int exit = 0; exit < count_of(at_once); ++exit) {
      const std::array<GridValues, 3> moments = grid.moments(exit);
      is_reached_[exit] = weighted(starts, moments[0]) > 0;
      for (const int k : {0, 2}) {
        const double total = weighted(starts, moments[k]);
        if (!std::isfinite(total)) throw SolverError("the times on the grid overflow");
        for (std::size_t node = 0; node < starts.size() && total > 0; ++node) {
          importance[k][node] += moments[k][node] / total;
        }
      }
    }
    const auto is_missed = [&](const Span& span) {
      return std::ranges::any_of(
          span.ends, [&](const SpanEnd& end) { return end.exit >= 0 && !is_reached_[end.exit]; });
    };
    // The way to an exit may lie outside the box, however rarely paths go there.
    const bool is_searching = std::ranges::any_of(spans, is_missed) && ++searches <= 4;
    const auto steps = grid.steps(starts);
    bool moved = is_searching;
    for (const int k : {0, 1}) {
      for (const int side : {0, 1}) {
        const std::vector<double> none(kPilotNodes);
        Crossings crossings{none, none, none};
        for (int node = 0; node < count_of(steps); ++node) {
          const int line = k == 0 ? node % kPilotNodes : node / kPilotNodes;
          const double count = steps[node][2 * k + side];
          crossings.plain[line] += count;
          crossings.exiting[line] += count * importance[0][node];
          crossings.late[line] += count * (importance[0][node] + importance[2][node]);
        }
        if (!is_searching) {
          moved = move_side(k, side, grid.ticks[k], crossings, negligible, turn < 30) || moved;
        } else if (spans[k].ends[side].kind == SpanEnd::Kind::open) {
          spans[k].box[side] = std::lerp(centre_[k], spans[k].box[side], 4.0);
        }
      }
    }
    if (!moved) break;
  }
  for (const auto& axis : sides_) {
    if (axis[0].is_endless || axis[1].is_endless) is_endless_ = true;
  }
}

// A well beyond a barrier that paths hardly ever cross can still hold most of the mean time. So the
// box is fitted again from a much wider one, and that fit stands if it has found such a place.
void Surface::look_further(double negligible, Workers& workers) {
  const auto fitted = std::tuple(spans_, sides_, is_reached_);
  bool is_wider = false;
  for (const int k : {0, 1}) {
    const bool is_mapped = std::isfinite(spans_[k].remote[0]) || std::isfinite(spans_[k].remote[1]);
    for (const int side : {0, 1}) {
      if (spans_[k].ends[side].kind != SpanEnd::Kind::open) continue;
      const double reach = spans_[k].box[side] - centre_[k];
      const double most = is_mapped ? std::max(std::abs(reach), 20.0) : kEndless;
      spans_[k].box[side] = centre_[k] + std::clamp(kLookout * reach, -most, most);
    }
  }
  try {
    fit_box(negligible, workers);
    for (const int k : {0, 1}) {
      const std::array<double, 2>& before = std::get<0>(fitted)[k].box;
      is_wider = is_wider || spans_[k].box[1] - spans_[k].box[0] > 2 * (before[1] - before[0]);
    }
  } catch (const SolverError&) {
    is_wider = false;  // The equations need not make sense so far out.
  }
  if (is_wider) return;
  std::tie(spans_, sides_, is_reached_) = fitted;
  is_endless_ = false;
}

bool Surface::move_side(int axis, int side, const Ticks& ticks, const Crossings& crossings,
                        double negligible, bool may_shrink) {
  Span& span = spans_[axis];
  Side& state = sides_[axis][side];
  const int way = side == 0 ? -1 : 1;
  const int last = side == 0 ? 0 : kPilotNodes - 1;
  const double centre = centre_[axis];
  const auto distance = [&](double y) { return way * (y - centre); };
  // The distance of the first node from which paths step outwards less often than this.
  const auto reach = [&](double least, const std::vector<double>& counts) {
    int line = last;
    const auto is_quiet = [&](int i) { return counts[i] < least; };
    if (!is_quiet(line)) return kEndless;
    while (is_quiet(line - way) &&
           distance(ticks.nodes[line - way].y) > distance(extent_[axis][side]))
      line -= way;
    return line == last ? kEndless : distance(ticks.nodes[line].y);
  };
  const double present = distance(span.box[side]);
  const double before = distance(state.core);
  const double core = std::min(reach(kCoreCount, crossings.exiting), present);
  const double width = sides_[axis][1].core - sides_[axis][0].core;
  bool moved = may_shrink && std::abs(core - before) > 0.3 * width;
  state.core = centre + way * core;
  if (span.ends[side].kind != SpanEnd::Kind::open) return moved;
  const double for_exits = reach(negligible, crossings.late);
  double needed = for_exits;
  if (state.chases < kMostChases) needed = std::max(needed, reach(negligible, crossings.plain));
  if (std::isinf(needed) && std::isfinite(for_exits)) ++state.chases;
  // The exponential of y has to keep its digits, and stay far from overflow.
  const bool is_mapped = std::isfinite(span.remote[0]) || std::isfinite(span.remote[1]);
  const double edge = span.remote[side];
  double farthest = kFarthest * width;
  if (is_mapped)
    farthest = edge == 0 || std::isinf(edge)
                   ? 100.0
                   : distance(span.to_y(edge - way * 1e-11 * std::abs(edge)));
  state.is_endless = present >= 0.99 * farthest && std::isinf(for_exits);
  if (std::isinf(needed) && present >= 0.99 * farthest) {
    state.chases = state.is_endless ? state.chases : kMostChases;
    state.inner = centre + way * present / (is_mapped ? 2 : 30);
    return moved;
  }
  needed = std::min(std::isinf(needed) ? 4 * present : kBoxMargin * needed, farthest);
  if (needed > 1.1 * present || (may_shrink && needed < 0.6 * present)) moved = true;
  if (may_shrink || needed > present) span.box[side] = centre + way * needed;
  state.inner = centre + (span.box[side] - centre) / kBoxMargin;
  return moved;
}

std::vector<Exit> Surface::exits(int count, bool cut, Workers& workers) {
  const auto along = [&](int axis) { return static_cast<int>(std::lround(count * shares_[axis])); };
  return solve({along(0), along(1)}, cut, workers);
}

std::vector<Exit> Surface::solve(std::array<int, 2> counts, bool cut, Workers& workers) {
  std::vector<Exit> exits(at_once.size());
  if (starts_.empty()) return exits;
  const std::array<Span, 2>& spans = spans_;
  std::array<Ticks, 2> ticks{Ticks(spans[0], foci(0, counts[0]), counts[0]),
                             Ticks(spans[1], foci(1, counts[1]), counts[1])};
  for (int k = 0; k < 2 && cut; ++k) {
    const auto limit = [&](int side) {
      return spans[k].ends[side].kind == SpanEnd::Kind::open ? sides_[k][side].inner
                                                             : spans[k].box[side];
    };
    ticks[k].cut(limit(0), limit(1));
  }
  field_.loses_outside = cut;
  const BackwardGrid grid(field_, spans, std::move(ticks), false, workers);
  const GridValues starts = start_weights(grid);
  for (int exit = 0; exit < count_of(exits); ++exit) {
    if (!is_reached_[exit]) continue;
    const std::array<GridValues, 3> moments = grid.moments(exit);
    const double probability = weighted(starts, moments[0]);
    const double mean = weighted(starts, moments[1]) / probability;
    const double square = weighted(starts, moments[2]) / probability;
    exits[exit] = {std::log(probability), std::log(mean), std::log(square - mean * mean)};
  }
  return exits;
}

}  // namespace dgpc::detail::passage
