#include "survey/survey.hpp"

#include <optional>

#include "sampling/paths.hpp"
#include "survey/gauges.hpp"
#include "survey/random_forcing.hpp"
#include "survey/starts.hpp"
#include "survey/steadiness.hpp"

namespace dgpc::detail {
namespace {

// Steps besides those that the landmarks force. A longer walk would take seconds.
constexpr Index kMostSteps = 1'000'000;
// Paths without noise pick their own steps, and only a chaos would use so fine a mesh.
constexpr Index kMostStepsWithoutNoise = 2000;

// What depends on time alone counts as a coefficient, whatever its form: its kinks, jumps and
// singularities are points of the mesh.
Survey describe(const Graph& graph, const std::vector<int>& roots) {
  Survey result;
  for (const int id : graph.reachable(roots)) {
    const Node& node = graph[id];
    result.timed = result.timed || node.timed;
    const bool is_scheduled = node.op == Op::gate && !graph[node.terms[0].node].random;
    if (!node.random || node.op == Op::sum || node.op == Op::variable || is_scheduled) continue;
    result.smooth = result.smooth && node.op < Op::abs;
    result.jumps = result.jumps || graph.jumps(id);
    result.guarded = result.guarded || node.op == Op::log1p || node.op == Op::asin;
    double degree = 0.0;
    result.polynomial = result.polynomial && node.op == Op::product;
    for (const auto& [base, exponent] : node.terms) {
      if (!graph[base].random) continue;
      degree += exponent;
      result.polynomial = result.polynomial && is_whole(exponent) && exponent > 0;
    }
    result.linear = result.linear && result.polynomial && degree == 1.0;
  }
  for (const Guard& guard : guards_in(graph, roots)) {
    result.guarded = result.guarded || graph[guard.argument].random;
  }
  return result;
}

// The times that the paths must stop at, and the rates that forcing at random times imposes.
class Schedule {
 public:
  Schedule(Equations& equations, const Inputs& inputs, double end, bool timed)
      : certain_{inputs.time, end}, stops_(certain_) {
    if (!timed || !(end > inputs.time)) return;
    // A boundary that moves forces the law as a drift does.
    std::vector<int> drifts = nodes_of(equations.drift);
    for (const Boundary& boundary : equations.boundaries) drifts.push_back(boundary.level);
    Forcing forcing =
        read_forcing(equations.graph, drifts, equations.noise_roots(), {inputs.time, end});
    stops_ = certain_ = landmarks(forcing);
    random_ = random_forcing(equations, inputs, forcing.breaks);
    if (!random_.empty()) stops_ = landmarks({certain_, random_});
  }

  [[nodiscard]] const std::vector<double>& certain() const { return certain_; }
  [[nodiscard]] Index stops() const { return std::ssize(stops_); }
  [[nodiscard]] double stop_after(double t) const { return *std::ranges::upper_bound(stops_, t); }

  [[nodiscard]] double rate(double from, double to) const {
    double rate = 0.0;
    for (const auto& [times, step] : random_) {
      if (times.low < to && from < times.high) rate = std::max(rate, 1 / step);
    }
    return rate;
  }

 private:
  std::vector<double> certain_;
  std::vector<double> stops_;
  std::vector<StepLimit> random_;
};

// Fills in the time scales, from steps of half the local one.
void walk(Equations& equations, const Setup& setup, double end, Survey& result) {
  const Schedule schedule(equations, setup.inputs, end, result.timed);
  result.landmarks = schedule.certain();
  Workers workers(1, setup.poll);
  DomainWatch watch(equations);
  Mover mover(equations, watch, workers);
  RateGauge gauge(equations, mover.splitting());
  // Only the lookahead of a cubature in several variables asks for the renewal.
  std::optional<RenewalGauge> renewal;
  if (!result.linear_drift && result.random_variables > 1) renewal.emplace(equations);
  Steadiness steadiness;
  Paths paths(setup.inputs, kSurveyPaths, 0);
  Cloud before = paths.cloud();
  before.points = stratified_starts(setup.inputs, kSurveyPaths);
  paths.rewind(before);
  paths.keep_inside(equations, mover.splitting());

  double t = setup.inputs.time;
  const double longest = (end - t) / 16;
  double rate = -1.0;  // not yet measured on this side of a stop
  const Index most = result.noises > 0 ? kMostSteps : kMostStepsWithoutNoise;
  for (Index step = 0; t < end && step < most + 2 * schedule.stops(); ++step) {
    const double stop = schedule.stop_after(t);
    if (rate < 0) rate = gauge(paths.cloud(), inside(t, t, std::min(stop, t + longest)));
    const double h = std::min({longest, stop - t, 0.5 / rate});
    if (!(t + h > t)) break;
    const double reached = stop - (t + h) <= time_resolution(stop) ? stop : t + h;
    before = paths.cloud();
    paths.step(mover, t, reached - t);
    const double last = inside(reached, t, reached);
    const double next = is_bounded(paths.cloud()) ? gauge(paths.cloud(), last) : 8 / h;
    workers.charge(1000);
    if (next * h > 2) {  // the step met a faster rate than it began with
      paths.rewind(before);
      rate = std::min(next, 8 / h);
      if (h < 1e-13 * longest) break;
      continue;
    }
    result.times.push_back(reached);
    result.rates.push_back(std::max({rate, next, schedule.rate(t, reached)}));
    t = reached;
    rate = t == stop ? -1.0 : next;
    if (renewal) {
      const double share = (*renewal)(paths.cloud(), last, std::min(1 / next, 16 * longest));
      result.renewal += (share - result.renewal) / static_cast<double>(result.times.size());
    }
    if (!result.timed && t < end && steadiness(paths.cloud(), t, end)) {
      // The rate to the end is the mean over the later half of the steps.
      const std::size_t half = result.times.size() / 2;
      double turns = 0.0;
      for (std::size_t k = half + 1; k < result.times.size(); ++k) {
        turns += result.rates[k] * (result.times[k] - result.times[k - 1]);
      }
      result.rates.push_back(turns / (t - result.times[half]));
      result.times.push_back(t = end);
    }
  }
}

}  // namespace

Survey survey(const Setup& setup, double end) {
  Equations equations = tidied(setup.equations);
  Survey result = describe(equations.graph, equations.roots());
  const Survey levels = describe(equations.graph, equations.level_roots());
  result.timed = result.timed || levels.timed;
  result.jumps = result.jumps || levels.jumps;
  result.linear_drift = describe(equations.graph, nodes_of(equations.drift)).linear;
  result.noises = count_of(equations.noises);
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) {
      result.additive = result.additive && !equations.graph[c.node].random;
    }
  }
  for (const Source& source : setup.inputs.sources) result.random_inputs += source.law->size();
  result.commuting = noises_commute(equations);
  result.random_variables =
      static_cast<int>(std::ranges::count(random_variables(equations, setup.inputs), true));
  walk(equations, setup, end, result);
  return result;
}

}  // namespace dgpc::detail
