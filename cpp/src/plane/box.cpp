#include "plane/box.hpp"

#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// A box is stretched by up to this share of its width to end on a wall or a boundary.
constexpr double kNear = 0.3;
constexpr int kProbes = 17;
// The scale on which nodes crowd at a regular boundary, as a share of the core.
constexpr double kBesideBoundary = 0.15;

// Places along the line on which the state of `axis` is x.
std::vector<Pair> probes_at(const Box& box, int axis, double x) {
  std::vector<Pair> probes(kProbes);
  const Pair& ends = box[1 - axis].ends;
  for (int k = 0; k < kProbes; ++k) {
    probes[k] = pair_of(axis, x, std::lerp(ends[0], ends[1], k / (kProbes - 1.0)));
  }
  return probes;
}

bool has_noise(const std::vector<Local>& line, int axis) {
  return std::ranges::any_of(line, [&](const Local& here) { return here.diffusion[axis] > 0.0; });
}

bool has_no_drift(const std::vector<Local>& line, int axis) {
  return std::ranges::all_of(line, [&](const Local& here) { return here.drift[axis] == 0.0; });
}

// The coefficients on an edge, and a small and twice that distance inside it.
struct Approach {
  Approach(Fields& fields, const Box& box, int axis, int side, double t)
      : distance(1e-7 * box[axis].width()) {
    for (int k = 0; k < 3; ++k) {
      const double x = box[axis].ends[side] - outwards(side) * k * distance;
      lines[k] = fields.at(probes_at(box, axis, x), t);
    }
  }

  // By Feller's test, for a noise that dies like a power of the distance.
  [[nodiscard]] bool is_reached(int axis, int side) const {
    for (int k = 0; k < kProbes; ++k) {
      const double inwards = -outwards(side) * lines[0][k].drift[axis];
      const double diffusion = lines[1][k].diffusion[axis];
      const bool is_square = lines[2][k].diffusion[axis] >= 3.99 * diffusion;
      if (!(inwards >= 0 && is_square) && !(inwards * distance >= 0.999999 * diffusion))
        return true;
    }
    return false;
  }

  // Whether a coefficient changes as much over those distances as a logarithm does.
  [[nodiscard]] bool is_singular(const std::vector<Local>& middle) const {
    for (int k = 0; k < kProbes; ++k) {
      for (int entry = 0; entry < 4; ++entry) {
        const auto read = [&](const std::vector<Local>& line) {
          return (entry < 2 ? line[k].drift : line[k].diffusion)[entry % 2];
        };
        double size = std::abs(read(lines[1]));
        for (const Local& here : middle) {
          size = std::max(size, std::abs((entry < 2 ? here.drift : here.diffusion)[entry % 2]));
        }
        if (!(std::abs(read(lines[2]) - read(lines[1])) <= 0.01 * size)) return true;
      }
    }
    return false;
  }

  double distance;
  std::array<std::vector<Local>, 3> lines;
};

void end_on_fences(const Frame& frame, Box& box) {
  for (int a = 0; a < 2; ++a) {
    Span& span = box[a];
    const double near = kNear * span.width();
    for (int side = 0; side < 2; ++side) {
      const std::optional<Fence>& fence = frame.fence(a, side);
      span.edges[side] = {.leaks = span.edges[side].leaks};
      if (!fence || outwards(side) * (fence->level - span.ends[side]) > near) continue;
      span.ends[side] = fence->level;
      span.edges[side].is_fixed = true;
    }
  }
}

// Ends the box at 0 or at 1 if the law lies on one side, the noise dies there, and the drift does
// not point across. A wall that fails elsewhere or later shows as a leak.
void end_on_walls(Fields& fields, Box& box, double t) {
  Box cut = box;
  for (Span& span : cut) {
    for (const double wall : {0.0, 1.0}) {
      // The paths overshoot a wall a little.
      const double slack = 0.1 * (span.core[1] - span.core[0]);
      for (int side = 0; side < 2; ++side) {
        Edge& edge = span.edges[side];
        const double beyond = outwards(side) * (wall - span.ends[side]);
        const bool is_inside = outwards(side) * (span.core[side] - wall) <= slack;
        const bool is_near = beyond < (edge.is_fixed ? 0.0 : kNear * span.width());
        if (!is_inside || !is_near || edge.leaks || edge.kind == Edge::kWall) continue;
        span.ends[side] = wall;
        edge = {.kind = Edge::kWall};
        break;
      }
    }
  }
  // Each round drops the walls that fail, which lengthens the others.
  for (int round = 0; round < 3; ++round) {
    for (int a = 0; a < 2; ++a) {
      for (int side = 0; side < 2; ++side) {
        if (cut[a].edges[side].kind != Edge::kWall) continue;
        const std::vector<Local> on = fields.at(probes_at(cut, a, cut[a].ends[side]), t);
        // A state without noise of its own is smooth across a place that its drift only leaves,
        // and one-sided stencils there would be unstable.
        const double middle = (cut[a].ends[0] + cut[a].ends[1]) / 2;
        if (std::ranges::all_of(on, [&](const Local& here) { return is_closed(here, a, side); }) &&
            (has_no_drift(on, a) || has_noise(fields.at(probes_at(cut, a, middle), t), a))) {
          continue;
        }
        cut[a].edges[side] = box[a].edges[side];
        cut[a].ends[side] = box[a].ends[side];
      }
    }
  }
  box = cut;
}

// Opens a wall that would be singular, and ends the box short of it. `wanted` is the end that was
// proposed. Each try may go five times nearer, and the nodes are spaced like a logarithm.
void keep_clear(Fields& fields, Box& box, int axis, int side, double wanted, double t) {
  Span& span = box[axis];
  const double wall = span.ends[side];
  const Pair core{std::abs(span.core[side] - wall), std::abs(span.core[1 - side] - wall)};
  if (span.edges[side].kind != Edge::kWall || core[0] < 1e-3 * core[1]) return;
  const Approach approach(fields, box, axis, side, t);
  const double middle = (span.core[0] + span.core[1]) / 2;
  if (!approach.is_singular(fields.at(probes_at(box, axis, middle), t))) return;
  double& clearance = span.clearances[side];
  const double least = clearance > 0 ? clearance / 5 : core[0] * core[0] / core[1];
  clearance = std::max(outwards(side) * (wall - wanted), least);
  span.ends[side] = wall - outwards(side) * clearance;
  span.edges[side] = {};
  span.extra.push_back({wall, clearance, 0.3});
}

// Where paths only graze a quiet boundary, the solution is singular. It varies like the sixth root
// of the distance from the boundary, and like the square root of that along it.
void crowd_at_grazing(Box& box, int axis, const std::vector<Local>& on, double share) {
  Span& along = box[1 - axis];
  const double scale = 0.4 * std::cbrt(share) * (along.core[1] - along.core[0]);
  for (int k = 1; k < kProbes; ++k) {
    const Pair drifts{on[k - 1].drift[axis], on[k].drift[axis]};
    if ((drifts[0] < 0) == (drifts[1] < 0)) continue;
    const double place = (k - 1 + drifts[0] / (drifts[0] - drifts[1])) / (kProbes - 1);
    along.extra.push_back({std::lerp(along.ends[0], along.ends[1], place), scale, 0.25});
  }
}

void examine_edge(Fields& fields, Box& box, int axis, int side, double t, double tolerance) {
  Span& span = box[axis];
  Edge& edge = span.edges[side];
  const double end = span.ends[side];
  const double core = std::max(span.core[1] - span.core[0], 1e-3 * span.width());
  const Approach approach(fields, box, axis, side, t);
  const std::vector<Local>& on = approach.lines[0];
  const bool is_noisy = has_noise(on, axis);
  const bool is_quiet = !is_noisy && !has_noise(approach.lines[1], axis);
  const int fate = edge.is_fixed ? fields.frame().fate(axis, side) : kAlive;
  const bool absorbs = fate != kAlive;
  const bool is_reached = is_noisy || approach.is_reached(axis, side);
  const bool enters = std::ranges::any_of(
      on, [&](const Local& here) { return outwards(side) * here.drift[axis] < 0; });
  // Whether paths get there may also change with time.
  if (absorbs && !is_noisy && !is_quiet && ((is_reached && enters) || !fields.autonomous())) {
    throw SolverError(
        "a grid in two states cannot absorb where the noise dies against the drift, or under "
        "forcing");
  }
  if (!edge.is_fixed || (!is_noisy && !is_quiet && !(absorbs && is_reached))) {
    edge.kind = Edge::kWall;
    edge.rests = is_reached && !enters;
    span.extra.push_back({end, std::max(2 * std::abs(span.core[side] - end), 0.1 * core), 0.3});
    return;
  }
  edge.kind = is_quiet ? Edge::kQuiet : Edge::kNoisy;
  edge.fate = fate;
  edge.rests = is_quiet && !absorbs;
  // A diffusion that dies leaves a term x log x. At a corner that absorbs, the solution is like a
  // power of the distance, which is low if the noises are correlated.
  double power = is_noisy ? 0.0 : is_quiet ? 1.5 : 1.0;
  for (int corner = 0; is_noisy && corner < 2; ++corner) {
    if (!box[1 - axis].edges[corner].is_fixed || power == 1.3) continue;
    if (!absorbs && fields.frame().fate(1 - axis, corner) == kAlive) continue;
    power = on[corner == 0 ? 0 : kProbes - 1].cross != 0.0 ? 1.3 : 2.5;
  }
  // So it is where this noise dies on a wall that paths reach, like that of a price with its
  // variance.
  for (int corner = 0; is_noisy && absorbs && corner < 2; ++corner) {
    Span& along = box[1 - axis];
    if (along.edges[corner].kind != Edge::kWall ||
        on[corner == 0 ? 0 : kProbes - 1].diffusion[axis] > 0 ||
        !Approach(fields, box, 1 - axis, corner, t).is_reached(1 - axis, corner)) {
      continue;
    }
    power = 1.5;
    const double scale = finest_share(fields, tolerance, power) * (along.core[1] - along.core[0]);
    if (!std::exchange(along.edges[corner].is_singular, true)) {
      along.extra.push_back({along.ends[corner], scale, 0.15});
    }
  }
  edge.is_singular = power > 0;
  const double share = edge.is_singular ? finest_share(fields, tolerance, power) : kBesideBoundary;
  span.extra.push_back({end, share * core, 0.15});
  if (is_quiet) crowd_at_grazing(box, axis, on, share);
}

}  // namespace

// A normal law is then stretched by half as much again at the ends of its box.
void Span::centre_on(Pair range) {
  core = range;
  bulk = {{(core[0] + core[1]) / 2, 1.1 * (core[1] - core[0]), 1.0}};
}

bool is_closed(const Local& here, int axis, int side) {
  return here.diffusion[axis] == 0.0 && outwards(side) * here.drift[axis] <= 0.0;
}

double finest_share(const Fields& fields, double tolerance, double power) {
  const double share = 3 * std::pow(tolerance, 1 / power);
  return std::clamp(share, fields.autonomous() ? 1e-8 : 0.03, kBesideBoundary);
}

void fit_edges(Fields& fields, Box& box, double t, double tolerance) {
  end_on_fences(fields.frame(), box);
  const Box proposed = box;
  end_on_walls(fields, box, t);
  for (Span& span : box) {
    if (!(span.width() > 0)) throw SolverError("the law is too narrow for a grid in two states");
    for (double& end : span.core) end = std::clamp(end, span.ends[0], span.ends[1]);
    span.extra.clear();
  }
  for (int a = 0; a < 2; ++a) {
    for (int side = 0; side < 2; ++side) {
      keep_clear(fields, box, a, side, proposed[a].ends[side], t);
      if (!box[a].is_open(side)) examine_edge(fields, box, a, side, t, tolerance);
    }
  }
}

}  // namespace dgpc::detail::plane
