#include "passage/backward.hpp"

#include <cmath>

#include "dgpc/errors.hpp"

namespace dgpc::detail::passage {
namespace {

constexpr int kArm = 3;
using Stencil = std::array<double, 2 * kArm + 1>;

// The weights of the nodes from -below to above, for the value and two derivatives at `place`.
std::array<Stencil, 3> lagrange_stencils(int below, int above, double place) {
  std::array<Stencil, 3> weights{};
  for (int j = -below; j <= above; ++j) {
    std::array<double, 3> series{1.0, 0.0, 0.0};
    for (int k = -below; k <= above; ++k) {
      if (k == j) continue;
      for (int n = 2; n >= 0; --n) {
        series[n] = (series[n] * (place - k) + (n > 0 ? n * series[n - 1] : 0.0)) / (j - k);
      }
    }
    for (int n = 0; n < 3; ++n) weights[n][j + kArm] = series[n];
  }
  return weights;
}

// Uses no more nodes than there are on each side.
const Stencil& stencil(int derivative, int below, int above) {
  static const auto tables = [] {
    std::array<std::array<std::array<Stencil, 3>, kArm + 1>, kArm + 1> all;
    for (int b = 0; b <= kArm; ++b) {
      for (int a = 0; a <= kArm; ++a) all[b][a] = lagrange_stencils(b, a, 0.0);
    }
    return all;
  }();
  return tables[std::min(below, kArm)][std::min(above, kArm)][derivative];
}

// The rate of a step in the direction in which the drift is counted.
double fitted_rate(double drift, double diffusion) {
  if (std::abs(drift) <= 1e-8 * diffusion) return diffusion;
  return diffusion == 0 ? std::max(drift, 0.0) : -drift / std::expm1(-drift / diffusion);
}

std::vector<int> motion_roots(Equations& equations, const std::vector<int>& states) {
  std::vector<Field> fields{converted_drift(equations, std::vector(equations.noises.size(), true))};
  fields.insert(fields.end(), equations.noises.begin(), equations.noises.end());
  std::vector<int> roots;
  for (const Field& field : fields) {
    for (const int state : states) roots.push_back(dense(field, equations.size())[state]);
  }
  std::ranges::copy(guards_of_drift(equations), std::back_inserter(roots));
  return roots;
}

}  // namespace

MotionField::MotionField(const Reduction& reduction, std::vector<double> values)
    : MotionField(reduction.equations, reduction.states, std::move(values)) {}

MotionField::MotionField(Equations equations, const std::vector<int>& states,
                         std::vector<double> values)
    : states_(states),
      values_(std::move(values)),
      noises_(count_of(equations.noises)),
      guards_(count_of(guards_of_drift(equations))),
      evaluator_(equations.graph, equations.size(), motion_roots(equations, states)) {}

std::vector<Motion> MotionField::at(const std::vector<std::array<double, 2>>& points) {
  Matrix block(count_of(values_), kLanes);
  for (int i = 0; i < count_of(values_); ++i) std::fill_n(block[i], kLanes, values_[i]);
  std::vector<Motion> motions;
  for (Index from = 0; from < std::ssize(points); from += kLanes) {
    const Index lanes = std::min(kLanes, std::ssize(points) - from);
    for (Index i = 0; i < lanes; ++i) {
      for (const int k : {0, 1}) block[states_[k]][i] = points[from + i][k];
    }
    const double* rows = evaluator_(block.data(), lanes, 0.0);
    for (Index i = 0; i < lanes; ++i) {
      Motion& motion = motions.emplace_back(Motion{{rows[i], rows[kLanes + i]}, {}, 0.0});
      for (int j = 1; j <= noises_; ++j) {
        std::array<double, 2> noise;
        for (const int k : {0, 1}) {
          noise[k] = rows[(2 * j + k) * kLanes + i];
          if (std::abs(noise[k]) < 1e-95) noise[k] = 0.0;  // a root that was clamped
          motion.diffusion[k] += noise[k] * noise[k] / 2;
        }
        motion.mixed += noise[0] * noise[1];
      }
      for (int g = 0; g < guards_; ++g) {
        if (rows[(2 * noises_ + 2 + g) * kLanes + i] >= 0) continue;
        has_left_domain = true;
        motion.is_outside = loses_outside;
      }
    }
  }
  return motions;
}

BackwardGrid::BackwardGrid(MotionField& field, const std::array<Span, 2>& spans,
                           std::array<Ticks, 2> axes, bool monotone, Workers& workers)
    : ticks(std::move(axes)),
      monotone_(monotone),
      strides_(ticks[0].size() <= ticks[1].size() ? std::array<Index, 2>{1, ticks[0].size()}
                                                  : std::array<Index, 2>{ticks[1].size(), 1}),
      band_(ticks[0].size() * ticks[1].size(), (monotone ? 1 : kArm) * (strides_[0] + strides_[1])),
      exits_(ticks[0].size() * ticks[1].size(), -1),
      is_timed_(exits_.size(), true),
      rates_(monotone ? exits_.size() : 0) {
  std::array<std::vector<double>, 2> places;
  for (const int k : {0, 1}) {
    for (const Ticks::Node& node : ticks[k].nodes) places[k].push_back(node.x);
    // The drift may have a pole on an edge.
    const auto is_edge = [&](int side) { return spans[k].ends[side].kind == SpanEnd::Kind::edge; };
    if (is_edge(0)) places[k][0] = std::lerp(places[k][0], places[k][1], 1e-9);
    if (is_edge(1)) places[k].back() = std::lerp(places[k].back(), places[k].end()[-2], 1e-9);
  }
  std::vector<std::array<double, 2>> points;
  for (const double second : places[1]) {
    for (const double first : places[0]) points.push_back({first, second});
  }
  const std::vector<Motion> motions = field.at(points);
  for (int node = 0; node < count_of(motions); ++node) {
    add_row(spans, {node % ticks[0].size(), node / ticks[0].size()}, motions[node]);
  }
  workers.charge(200.0 * count_of(motions));
  band_.factor(workers);
}

void BackwardGrid::add_row(const std::array<Span, 2>& spans, std::array<int, 2> at, Motion motion) {
  const Index node = at[0] * strides_[0] + at[1] * strides_[1];
  std::array<int, 2> inward{};
  std::array<const SpanEnd*, 2> ends{};
  for (const int k : {0, 1}) {
    inward[k] = at[k] == 0 ? 1 : (at[k] + 1 == ticks[k].size() ? -1 : 0);
    if (inward[k] == 0) continue;
    ends[k] = &spans[k].ends[inward[k] > 0 ? 0 : 1];
    const bool is_pushed_in = spans[k].quiet && inward[k] * motion.drift[k] > 0;
    if (ends[k]->kind == SpanEnd::Kind::exit && !is_pushed_in) {
      exits_[node] = ends[k]->exit;
      is_timed_[node] = false;
      band_.leak(node) = 1.0;
      return;
    }
  }
  if (motion.is_outside) {
    is_timed_[node] = false;
    band_.leak(node) = 1.0;
    return;
  }
  for (const int k : {0, 1}) {
    if (ends[k] == nullptr || ends[k]->kind != SpanEnd::Kind::mirror || monotone_) continue;
    if (motion.diffusion[k] == 0) continue;
    add_axis(node, k, at[k], inward[k], 0.0);
    is_timed_[node] = false;
  }
  if (!is_timed_[node]) return;
  for (const int k : {0, 1}) {
    const Ticks::Node& tick = ticks[k].nodes[at[k]];
    const double diffusion = motion.diffusion[k] * tick.slope * tick.slope;
    const double drift = motion.drift[k] * tick.slope + motion.diffusion[k] * tick.curvature;
    if (!std::isfinite(drift + diffusion))
      throw SolverError("the equations are not finite on the grid");
    if (inward[k] == 0) {
      add_axis(node, k, at[k], drift, diffusion);
      continue;
    }
    if (ends[k]->kind == SpanEnd::Kind::trap) continue;
    // The box turns the noise back, and loses only what the drift takes out of it.
    const auto [x, slope, curvature] = spans[k].from_y(tick.y);
    const double push =
        inward[k] * (motion.drift[k] + motion.diffusion[k] * curvature / slope) * tick.slope;
    const int back = 2 * k + (inward[k] > 0 ? 1 : 0);
    band_.rate(node, node + inward[k] * strides_[k]) += 2 * diffusion;
    if (monotone_) rates_[node][back] += 2 * diffusion;
    if (push > 0) {
      add_axis(node, k, at[k], inward[k] * push, 0.0);
    } else if (ends[k]->kind != SpanEnd::Kind::mirror && -push > 1e-9 * diffusion) {
      band_.leak(node) -= push;
      if (monotone_) rates_[node][4 * k + 1 - back] -= push;
    }
  }
  if (monotone_ || motion.mixed == 0 || inward[0] != 0 || inward[1] != 0) return;
  const double mixed = motion.mixed * ticks[0].nodes[at[0]].slope * ticks[1].nodes[at[1]].slope;
  const Stencil& first = stencil(1, at[0], ticks[0].size() - 1 - at[0]);
  const Stencil& second = stencil(1, at[1], ticks[1].size() - 1 - at[1]);
  for (int j = -kArm; j <= kArm; ++j) {
    for (int i = -kArm; i <= kArm; ++i) {
      const double weight = first[i + kArm] * second[j + kArm];
      if (weight != 0) band_.rate(node, node + i * strides_[0] + j * strides_[1]) += mixed * weight;
    }
  }
}

void BackwardGrid::add_axis(Index node, int axis, int at, double drift, double diffusion) {
  Stencil weights{};
  if (monotone_) {
    for (const int side : {0, 1}) {
      weights[kArm + 2 * side - 1] = fitted_rate(side == 0 ? -drift : drift, diffusion);
      rates_[node][2 * axis + side] += weights[kArm + 2 * side - 1];
    }
  } else if (drift != 0 || diffusion != 0) {
    const int below = at;
    const int above = ticks[axis].size() - 1 - at;
    const int ahead = std::min(drift > 0 ? above : below, kArm);
    const int behind = std::min(drift > 0 ? below : above, std::max(ahead - 1, 1));
    const Stencil& leaning = drift > 0 ? stencil(1, behind, ahead) : stencil(1, ahead, behind);
    const double lean = std::pow(drift / std::hypot(drift, 2 * diffusion), 2);
    for (int j = 0; j <= 2 * kArm; ++j) {
      weights[j] = diffusion * stencil(2, below, above)[j] +
                   drift * std::lerp(stencil(1, below, above)[j], leaning[j], lean);
    }
  }
  for (int j = -kArm; j <= kArm; ++j) {
    if (weights[j + kArm] != 0) band_.rate(node, node + j * strides_[axis]) += weights[j + kArm];
  }
}

std::array<GridValues, 3> BackwardGrid::moments(int exit) const {
  std::array<GridValues, 3> m;
  for (int k = 0; k < 3; ++k) {
    m[k].resize(exits_.size());
    for (std::size_t node = 0; node < exits_.size(); ++node) {
      if (k == 0 && exits_[node] == exit) m[k][node] = 1.0;
      if (k > 0 && is_timed_[node]) m[k][node] = k * m[k - 1][node];
    }
    band_.solve(m[k]);
  }
  return m;
}

void BackwardGrid::deposit(GridValues& weights, std::array<double, 2> y, double weight) const {
  std::array<Stencil, 2> shares;
  std::array<int, 2> cell{};
  for (const int k : {0, 1}) {
    const int last = ticks[k].size() - 1;
    const double place = std::clamp(ticks[k].place_of(y[k]), 0.0, 1.0 * last);
    cell[k] = monotone_ ? std::min(static_cast<int>(place), last - 1)
                        : std::clamp(static_cast<int>(std::lround(place)), kArm, last - kArm);
    shares[k] = lagrange_stencils(monotone_ ? 0 : kArm, monotone_ ? 1 : kArm, place - cell[k])[0];
  }
  for (int j = -kArm; j <= kArm; ++j) {
    for (int i = -kArm; i <= kArm; ++i) {
      const double share = shares[0][i + kArm] * shares[1][j + kArm];
      if (share != 0)
        weights[(cell[0] + i) * strides_[0] + (cell[1] + j) * strides_[1]] += weight * share;
    }
  }
}

std::vector<std::array<double, 4>> BackwardGrid::steps(GridValues starts) const {
  band_.solve_transposed(starts);
  std::vector<std::array<double, 4>> counts = rates_;
  for (std::size_t node = 0; node < counts.size(); ++node) {
    for (double& count : counts[node]) count *= starts[node];
  }
  return counts;
}

}  // namespace dgpc::detail::passage
