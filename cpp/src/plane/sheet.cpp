#include "plane/sheet.hpp"

#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/forcing.hpp"

namespace dgpc::detail::plane {
namespace {

// Each try can double the box on each side.
constexpr int kMostTries = 8;
// A box is worth shrinking if the law needs less than this share of it.
constexpr double kLeastUsed = 0.6;
// With more than this error from an edge, a result says nothing.
constexpr double kHopeless = 0.05;
// A grid that is unstable or plainly too coarse gets more nodes, while it has fewer than these.
constexpr int kMostAffordable = 60;
// The work that one interval may take, which is about a minute.
constexpr double kMostWork = 6e10;

double outwards(int side) { return side == 0 ? -1.0 : 1.0; }

// The mean and the standard deviation along one axis.
Pair spread_along(const Masses& law, int axis) {
  const double origin = law.places.front()[axis];
  double first = 0.0;
  double second = 0.0;
  for (Index p = 0; p < std::ssize(law.weights); ++p) {
    const double offset = law.places[p][axis] - origin;
    first += law.weights[p] * offset;
    second += law.weights[p] * offset * offset;
  }
  return {origin + first, std::sqrt(std::abs(second - first * first))};
}

// If there are wells near the box, makes `better` the old box with room for them as well.
void take_in(const std::vector<Pair>& wells, const Mesh& mesh, Box& better) {
  const Box old{mesh.rulers[0].span, mesh.rulers[1].span};
  Box wider = old;
  bool is_wider = false;
  for (const Pair& well : wells) {
    const auto beyond = [&](int a) {
      return std::max(old[a].ends[0] - well[a], well[a] - old[a].ends[1]) / old[a].width();
    };
    if (!(beyond(0) < 6 && beyond(1) < 6) || std::max(beyond(0), beyond(1)) < 0) continue;
    is_wider = true;
    for (int a = 0; a < 2; ++a) {
      Span& span = wider[a];
      const double room = 0.6 * old[a].width();
      span.core = {std::min(span.core[0], well[a]), std::max(span.core[1], well[a])};
      if (!span.walls[0]) span.ends[0] = std::min(span.ends[0], well[a] - room);
      if (!span.walls[1]) span.ends[1] = std::max(span.ends[1], well[a] + room);
    }
  }
  if (is_wider) better = wider;
}

Masses masses_on(const Mesh& mesh, const Buffer& weights) {
  const double mass = std::accumulate(weights.begin(), weights.end(), 0.0);
  Masses law;
  for (Index node = 0; node < mesh.size(); ++node) {
    if (std::abs(weights[node]) < 1e-18) continue;
    law.places.push_back(mesh.places[node]);
    law.weights.push_back(weights[node] / mass);
  }
  return law;
}

}  // namespace

// At order 7 or 9, each resolution cuts the error about fourfold, and the tolerance follows that.
Fineness::Fineness(int resolution, int highest_moment)
    : nodes(static_cast<int>(std::lround(24 * std::pow(1.18, resolution - 4)))),
      reach(std::clamp(2 + resolution / 3, 3, kMostReach)),
      tolerance(std::pow(10.0, -0.6 * resolution - 0.6)),
      moments(highest_moment) {}

Sheet::Sheet(Fields& fields, Workers& workers, Masses start, const Fineness& fineness)
    : fields_(fields), workers_(workers), fineness_(fineness), law_(std::move(start)) {}

// The error from moving the part of the present law that lies beyond each end into the box.
Pair Sheet::outside(const Span& span, int axis) const {
  const auto [mean, deviation] = spread_along(law_, axis);
  const double unit = std::max(deviation, 1e-6 * span.width());
  Pair error{};
  for (Index p = 0; p < std::ssize(law_.weights); ++p) {
    const double x = law_.places[p][axis];
    if (x >= span.ends[0] && x <= span.ends[1]) continue;
    const double z = (x - mean) / unit;
    error[x < span.ends[0] ? 0 : 1] += law_.weights[p] * (1 + z * z);
  }
  return {std::abs(error[0]), std::abs(error[1])};
}

// Where the drift leads from around the box, if not back into it.
std::vector<Pair> Sheet::other_wells(const Mesh& mesh, double t) {
  Rectangle home{};
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh.rulers[a];
    const int margin = ruler.size() / 10;
    home.low[a] = ruler.nodes[ruler.span.walls[0] ? 0 : margin];
    home.high[a] = ruler.nodes[ruler.size() - 1 - (ruler.span.walls[1] ? 0 : margin)];
  }
  std::vector<Pair> probes;
  for (const double distance : {1.0, 2.0, 5.0}) {
    for (int k = 0; k < 7; ++k) {
      const double angle = 0.9 * k + distance;  // seven such angles go once round
      const Pair way{std::cos(angle), std::sin(angle)};
      const double stretch = distance / std::max(std::abs(way[0]), std::abs(way[1]));
      Pair& probe = probes.emplace_back();
      for (int a = 0; a < 2; ++a) {
        const Span& span = mesh.rulers[a].span;
        const int side = way[a] < 0 ? 0 : 1;
        const double offset = way[a] * (span.walls[side] ? 0.99 : stretch);
        probe[a] = span.ends[0] + 0.5 * (1 + offset) * span.width();
      }
    }
  }
  return fields_.strays(probes, home, t);
}

// Whether the drift leads from all over the box to where the weights are largest.
bool Sheet::has_one_well(const Mesh& mesh, const Buffer& weights, double t) {
  const int length = mesh.rulers[1].size();
  const auto peak = static_cast<int>(std::ranges::max_element(weights) - weights.begin());
  Rectangle home{};
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh.rulers[a];
    const int node = a == 0 ? peak / length : peak % length;
    home.low[a] = ruler.nodes[std::max(node - ruler.size() / 12, 0)];
    home.high[a] = ruler.nodes[std::min(node + ruler.size() / 12, ruler.size() - 1)];
  }
  std::vector<Pair> probes{{spread_along(law_, 0)[0], spread_along(law_, 1)[0]}};
  for (int k = 1; k < 21; ++k) {  // a Fibonacci lattice
    probes.push_back({mesh.rulers[0].nodes[mesh.rulers[0].size() * k / 21],
                      mesh.rulers[1].nodes[length * (13 * k % 21) / 21]});
  }
  return fields_.autonomous() && fields_.strays(probes, home, t).empty();
}

Sheet::Crossing Sheet::cross(const Box& box, const std::vector<double>& times,
                             const Landmarks& landmarks) {
  const Mesh mesh({box[0], fineness_.nodes, fineness_.reach},
                  {box[1], fineness_.nodes, fineness_.reach});
  workers_.charge(300.0 * static_cast<double>(std::ssize(law_.weights) + mesh.size()));
  const double t = inside(times[0], times[0], times[1]);
  Stepper stepper(mesh, fields_, workers_, fineness_.tolerance, t);
  const double rate = stepper.rate();
  Trail trail(mesh, fineness_.moments, rate);
  bool fits = true;
  const Visit visit = [&](const Buffer& weights, double duration) {
    workers_.charge(2.0 * static_cast<double>(mesh.size()));
    fits = trail.visit(weights, duration, stepper.transport().local());
    return fits;
  };
  Crossing result;
  Buffer weights = mesh.deposit(law_);
  Buffer bulk(mesh.size());
  bool goes_on = visit(weights, 0.0);
  for (int k = 1; goes_on && k < count_of(times); ++k) {
    const double age = age_ + times[k - 1] - times[0];
    goes_on = stepper.cross(weights, landmarks(times[k - 1], times[k]), age, kMostWork, visit);
    if (goes_on) result.laws.push_back(masses_on(mesh, weights));
    for (Index node = 0; node < mesh.size(); ++node) bulk[node] += std::abs(weights[node]);
  }
  result.better = box;
  result.is_stable = trail.is_stable() && (goes_on || !fits);
  if (!result.is_stable) return result;
  result.danger = goes_on ? 0.0 : HUGE_VAL;
  const double duration = times.back() - times.front();
  judge_edges(mesh, trail, t, lasting_share(stepper.transport().local(), bulk, duration), result);
  const double last = inside(times.back(), times[times.size() - 2], times.back());
  const double sampling = sampling_error(mesh, bulk, fields_, last);
  result.worst += sampling;
  if (const double crossings = rate * trail.trough();
      goes_on && crossings > fineness_.tolerance && !has_one_well(mesh, weights, t)) {
    result.worst += crossings;
  }
  // Rounding in the operator acts like a slow drift.
  result.lost += 1e-17 * stepper.transport().radius() * duration;
  return result;
}

void Sheet::judge_edges(const Mesh& mesh, const Trail& trail, double t, double lasting,
                        Crossing& result) {
  const double tolerance = fineness_.tolerance;
  const bool is_complete = result.danger == 0.0;
  std::optional<std::vector<Pair>> wells;
  bool is_leaking = false;
  for (int a = 0; a < 2; ++a) {
    Span& span = result.better[a];
    const double width = span.width();
    const Pair cut = outside(span, a);
    Pair needed = span.ends;
    for (int side = 0; side < 2; ++side) {
      const double presence = trail.presence(a, side);
      double leak = trail.leak(a, side);
      // What would cross an edge only to come back does little harm, however often that happens.
      if (leak > tolerance && is_complete && !span.walls[side] && fields_.autonomous()) {
        if (!wells) wells = other_wells(mesh, t);
        if (wells->empty()) leak *= lasting;
        is_leaking = is_leaking || leak > 1e3 * presence;
      }
      result.worst += presence + trail.trapped(a, side);
      result.lost += leak + cut[side];
      const double danger = std::max({presence, leak, cut[side]});
      result.danger = std::max(result.danger, danger);
      if (danger > tolerance) {
        // A normal tail falls tenfold in about a twentieth of the box.
        const double growth = presence > 0.3 ? 1.0 : 0.06 * (1.5 + std::log10(danger / tolerance));
        needed[side] = span.ends[side] +=
            outwards(side) * std::min(growth, presence > 0.01 ? 1.0 : 0.3) * width;
        span.walls[side] = false;
      } else if (is_complete && !span.walls[side]) {
        needed[side] = trail.bound(a, side, 0.03 * tolerance);
      }
      const Pair cores{span.core[side], trail.core(a, side)};
      span.core[side] = side == 0 ? std::ranges::min(cores) : std::ranges::max(cores);
    }
    if (needed[1] > needed[0] && needed[1] - needed[0] < kLeastUsed * width) {
      result.is_tight = false;
      span.ends = needed;
      span.core = {trail.core(a, 0), trail.core(a, 1)};
    }
  }
  if (wells && is_leaking) take_in(*wells, mesh, result.better);
}

void Sheet::run_stage(Box box, const std::vector<double>& times, const Landmarks& landmarks) {
  Crossing best;
  for (int tries = 0; tries < kMostTries; ++tries) {
    Crossing crossing = cross(box, times, landmarks);
    // The factor keeps the grids of neighbouring resolutions apart.
    const bool is_coarse =
        !crossing.is_stable || (crossing.danger < kHopeless && crossing.worst > kHopeless);
    if (is_coarse && fineness_.nodes < kMostAffordable && best.danger >= kHopeless) {
      fineness_.nodes = fineness_.nodes * 29 / 20;
      continue;
    }
    const bool is_safe = crossing.danger <= 2 * fineness_.tolerance;
    // A larger box is coarser, and its ripples can keep an edge busy however far out it is.
    const bool is_stuck = best.danger < kHopeless && crossing.danger > 0.5 * best.danger;
    const bool is_last = is_safe ? crossing.is_tight : is_stuck || !crossing.is_stable;
    box = crossing.better;
    if (is_safe || crossing.danger < best.danger) best = std::move(crossing);
    if (is_last) break;
  }
  if (!(best.danger < kHopeless && best.worst < 4 * kHopeless)) {
    throw SolverError("no grid in two states holds the law at this resolution");
  }
  worst_ = std::max(worst_, best.worst);
  lost_ += best.lost;
  age_ += times.back() - times.front();
  ready_ = std::move(best.laws);
}

void Sheet::advance(const std::vector<double>& times, const Landmarks& landmarks) {
  if (ready_.empty()) {
    if (stages_.empty()) {
      const std::vector<Stage> stages = plan_stages(fields_, law_, times, fineness_.tolerance);
      stages_.assign(stages.begin(), stages.end());
      done_ = 0;
    }
    const Stage stage = stages_.front();
    stages_.pop_front();
    run_stage(stage.box, {times.begin(), times.begin() + stage.end - done_ + 1}, landmarks);
    done_ = stage.end;
  }
  law_ = std::move(ready_.front());
  ready_.pop_front();
}

}  // namespace dgpc::detail::plane
