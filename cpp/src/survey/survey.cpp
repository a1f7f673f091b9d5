#include "survey/survey.hpp"

#include <numeric>
#include <optional>

#include "graph/followers.hpp"
#include "motion/implicit_step.hpp"
#include "sampling/normals.hpp"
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

// With noise, this many steps are followed by long implicit ones, if far more would be needed.
constexpr std::size_t kStepsBeforeStrides = 2100;
constexpr double kWorthStrides = 8.0 * kStepsBeforeStrides;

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

// The mean rate over the later half of the steps so far.
double recent_rate(const Survey& result) {
  const std::size_t half = result.times.size() / 2;
  double turns = 0.0;
  for (std::size_t k = half + 1; k < result.times.size(); ++k) {
    turns += result.rates[k] * (result.times[k] - result.times[k - 1]);
  }
  return turns / (result.times.back() - result.times[half]);
}

// Walks on to the end in implicit steps that grow to `longest`, and adds to the integral `squares`
// of the fastest rate squared. They damp what is fast, so no rate counts as slower than the recent
// one. If a path runs away it changes nothing, and is false.
bool stride(const Equations& equations, const Schedule& schedule, Cloud cloud, double longest,
            RateGauge& gauge, Workers& workers, Survey& result, double& squares) {
  Survey longer = result;
  const double least = recent_rate(result);
  const double least_fastest = gauge.fastest();
  double added = 0.0;
  ImplicitStep step(equations);
  Matrix block(equations.size(), kLanes);
  Matrix normals(std::ssize(equations.noises), kLanes);
  for (Index i = 0; i < block.rows(); ++i) {
    for (Index p = 0; p < kLanes; ++p) block[i][p] = cloud.points[i][p % kSurveyPaths];
  }
  std::array<std::uint64_t, kLanes> keys{};
  std::iota(keys.begin(), keys.end(), 0);
  for (double t = result.times.back(); t < schedule.certain().back();) {
    const double since = t - schedule.certain().front();
    const double reached = std::min(t + std::min(since, longest), schedule.stop_after(t));
    for (Index j = 0; j < normals.rows(); ++j) {
      fill_normals(keys.data(), hashed(longer.times.size(), j), normals[j]);
    }
    try {
      step(block, t, reached - t, normals.data());
    } catch (const SolverError&) {
      return false;
    }
    workers.charge(step.take_work());
    for (Index i = 0; i < block.rows(); ++i) std::copy_n(block[i], kSurveyPaths, cloud.points[i]);
    if (!is_bounded(cloud)) return false;
    const double rate = gauge(cloud, inside(reached, t, reached));
    longer.times.push_back(reached);
    longer.rates.push_back(std::max({least, rate, schedule.rate(t, reached)}));
    added += std::pow(std::max(least_fastest, gauge.fastest()), 2) * (reached - t);
    t = reached;
  }
  result = std::move(longer);
  squares += added;
  return true;
}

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
  double squares = 0.0;  // the integral of the fastest rate squared
  double rate = -1.0;    // not yet measured on this side of a stop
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
    squares += std::pow(gauge.fastest(), 2) * (reached - t);
    t = reached;
    rate = t == stop ? -1.0 : next;
    if (renewal) {
      const double share = (*renewal)(paths.cloud(), last, std::min(1 / next, 16 * longest));
      result.renewal += (share - result.renewal) / static_cast<double>(result.times.size());
    }
    if (!result.timed && t < end && steadiness(paths.cloud(), t, end)) {
      squares += std::pow(gauge.fastest(), 2) * (end - t);
      result.rates.push_back(recent_rate(result));
      result.times.push_back(t = end);
    }
    const bool is_slow = result.noises > 0 && result.times.size() == kStepsBeforeStrides &&
                         2 * recent_rate(result) * (end - t) > kWorthStrides;
    if (is_slow &&
        stride(equations, schedule, paths.cloud(), longest / 16, gauge, workers, result, squares)) {
      t = end;
    }
  }
  if (t > setup.inputs.time) result.fastest = std::sqrt(squares / (t - setup.inputs.time));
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
  const std::vector<bool> random = random_variables(equations, setup.inputs);
  result.random_variables = static_cast<int>(std::ranges::count(random, true));
  const std::vector<bool> following = followers(equations, random);
  for (int i = 0; i < equations.size(); ++i) result.followers += random[i] && following[i] ? 1 : 0;
  walk(equations, setup, end, result);
  return result;
}

}  // namespace dgpc::detail
