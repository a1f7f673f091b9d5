#include "survey/survey.hpp"

#include <limits>

#include "laws/point_law.hpp"
#include "sampling/paths.hpp"

namespace dgpc::detail {
namespace {

constexpr Index kPaths = 32;
constexpr Index kMostSteps = 1'000'000;
constexpr int kForcingGrid = 8191;  // a prime, which no period is likely to divide
// Beyond this many variables, the stiffest modes are taken to be those of a grid, and idle.
constexpr int kLargeModel = 6;

bool is_jump(const Graph& graph, const Node& node) {
  if (node.op == Op::table) return graph.table(static_cast<int>(node.value))->held;
  return node.op == Op::step || node.op == Op::sign || node.op == Op::floor || node.op == Op::atan2;
}

Survey describe(const Graph& graph, const std::vector<int>& roots) {
  Survey result;
  for (const int id : graph.reachable(roots)) {
    const Node& node = graph[id];
    result.timed = result.timed || node.timed;
    result.smooth = result.smooth && node.op < Op::abs;
    result.jumps = result.jumps || (node.random && is_jump(graph, node));
    if (!node.random || node.op == Op::sum || node.op == Op::variable) continue;
    double degree = 0.0;
    result.polynomial = result.polynomial && node.op == Op::product;
    for (const auto& [base, exponent] : node.terms) {
      if (!graph[base].random) continue;
      degree += exponent;
      result.polynomial = result.polynomial && is_whole(exponent) && exponent > 0;
    }
    result.linear = result.linear && result.polynomial && degree == 1.0;
  }
  result.guarded = !guards_in(graph, roots).empty();
  return result;
}

double quantile(const double* values, double share) {
  std::array<double, kPaths> sorted{};
  std::transform(values, values + kPaths, sorted.begin(),
                 [](double rate) { return rate < kClampedRate ? rate : 0.0; });
  const auto at = static_cast<Index>(share * kPaths);
  std::nth_element(sorted.begin(), sorted.begin() + at, sorted.end());
  return sorted[at];
}

double variance(const Cloud& cloud, const double* x) {
  const double mean = weighted_mean(x, cloud.weights.data(), kPaths, 1.0);
  return kernels().cross_moment(cloud.weights.data(), x, mean, x, mean, kPaths);
}

class RateGauge {
 public:
  RateGauge(Equations& equations, const Splitting& splitting)
      : drift_(splitting.drift),
        noise_rate_(equations.graph, equations.size(), {noise_rate(equations)}),
        flows_(equations, splitting) {}

  double operator()(const Cloud& cloud, double t) {
    Mover::load(flows_, cloud, 0);
    const double* slopes = flows_.slopes(t);
    double rate = quantile(slopes + std::ssize(drift_) * kLanes, 0.8);
    if (cloud.variables() > kLargeModel) rate = std::min(rate, 2 * excited_rate(cloud, slopes));
    return rate + quantile(noise_rate_(flows_.block.data(), kPaths, t), 0.5);
  }

 private:
  static int noise_rate(Equations& equations) {
    Graph& graph = equations.graph;
    std::vector<Term> squares;
    squares.reserve(equations.noises.size());
    for (const Field& noise : equations.noises) {
      squares.push_back({graph.power(rate_of(graph, noise), 2.0), 1.0});
    }
    int fastest = Graph::kZero;
    for (const Term& square : squares) fastest = graph.function(Op::max, fastest, square.node);
    return equations.size() > kLargeModel ? fastest : graph.sum(squares);
  }

  // How fast the differences between the paths change.
  [[nodiscard]] double excited_rate(const Cloud& cloud, const double* slopes) const {
    double fastest = -1.0;
    for (Index c = 0; c < std::ssize(drift_); ++c) {
      const double spread = variance(cloud, cloud.points[drift_[c].variable]);
      if (spread > 0.0) fastest = std::max(fastest, variance(cloud, slopes + c * kLanes) / spread);
    }
    return fastest < 0.0 ? std::numeric_limits<double>::infinity() : std::sqrt(fastest);
  }

  const Field& drift_;
  Evaluator noise_rate_;
  Flows flows_;
};

// The share of a variable's variance that noise adds in a given time, averaged over the variables.
class RenewalGauge {
 public:
  explicit RenewalGauge(const Equations& equations)
      : components_(joined(equations.noises)),
        fields_(equations.graph, equations.size(), nodes_of(components_)),
        block_(equations.size(), kLanes) {}

  double operator()(const Cloud& cloud, double t, double span) {
    for (Index i = 0; i < cloud.variables(); ++i) std::copy_n(cloud.points[i], kPaths, block_[i]);
    const double* field = fields_(block_.data(), kPaths, t);
    added_.assign(cloud.variables(), 0.0);
    for (const Component& c : components_) {
      added_[c.variable] += span * kernels().dot(field, field, kPaths) / kPaths;
      field += kLanes;
    }
    double sum = 0.0;
    int random = 0;
    for (Index i = 0; i < cloud.variables(); ++i) {
      const double spread = variance(cloud, cloud.points[i]);
      if (!(spread > 0.0)) continue;
      sum += std::fmin(added_[i] / spread, 1.0);
      ++random;
    }
    return sum / std::max(random, 1);
  }

 private:
  static Field joined(const std::vector<Field>& fields) {
    Field all;
    for (const Field& field : fields) all.insert(all.end(), field.begin(), field.end());
    return all;
  }

  Field components_;
  Evaluator fields_;
  Matrix block_;
  std::vector<double> added_;
};

// The root of each function's curvature in time over its range, at one state.
std::vector<double> forcing_rates(const Equations& equations, const Cloud& cloud, double start,
                                  double end, Workers& workers) {
  std::vector<int> nodes = equations.graph.reachable(equations.roots());
  std::erase_if(nodes, [&](int id) {
    const Node& node = equations.graph[id];
    return !node.timed || node.op == Op::sum || node.op == Op::time;
  });
  Evaluator evaluate(equations.graph, equations.size(), nodes);
  Matrix block(equations.size(), kLanes);
  for (int i = 0; i < equations.size(); ++i) std::fill_n(block[i], kLanes, cloud.points[i][0]);
  const double h = (end - start) / kForcingGrid;
  Matrix values(std::ssize(nodes), kForcingGrid + 1);
  for (int k = 0; k <= kForcingGrid; ++k) {
    const double* found = evaluate(block.data(), 1, start + k * h);
    for (Index f = 0; f < values.rows(); ++f) values[f][k] = found[f * kLanes];
    workers.charge(8 * evaluate.cost());
  }
  std::vector<double> rates(kForcingGrid + 1);
  for (Index f = 0; f < values.rows(); ++f) {
    const double* y = values[f];
    const auto [low, high] = std::minmax_element(y, y + values.columns());
    const double range = *high - *low + 1e-6 * std::abs(*high);
    for (int k = 1; k < kForcingGrid; ++k) {
      const double rate = std::sqrt(std::abs(y[k - 1] - 2 * y[k] + y[k + 1]) / range) / h;
      if (rate > rates[k] && std::isfinite(rate)) rates[k] = rate;
    }
  }
  return rates;
}

}  // namespace

Survey survey(const Setup& setup, double end) {
  Equations equations = tidied(setup.equations);
  Survey result = describe(equations.graph, equations.roots());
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

  Workers workers(1, setup.poll);
  DomainWatch watch(equations);
  Mover mover(equations, watch, workers);
  RateGauge gauge(equations, mover.splitting());
  RenewalGauge renewal(equations);
  Paths paths(setup.inputs, kPaths, 0);
  double t = setup.inputs.time;
  const double longest = (end - t) / 16;
  double rate = gauge(paths.cloud(), t);
  for (Index step = 0; t < end && step < kMostSteps; ++step) {
    const double h = std::min({longest, end - t, 0.5 / rate});
    if (!(t + h > t)) break;
    const Cloud before = paths.cloud();
    paths.step(mover, t, h);
    const double next = is_bounded(paths.cloud()) ? gauge(paths.cloud(), t + h) : 8 / h;
    workers.charge(1000);
    if (next * h > 2) {  // the step met a faster rate than it began with
      paths.rewind(before);
      rate = std::min(next, 8 / h);
      if (h < 1e-13 * longest) break;
      continue;
    }
    t = h == end - t ? end : t + h;
    result.times.push_back(t);
    result.rates.push_back(std::max(rate, next));
    const double share = renewal(paths.cloud(), t, std::min(1 / next, 16 * longest));
    result.renewal += (share - result.renewal) / static_cast<double>(result.times.size());
    rate = next;
  }
  if (result.timed) {
    result.forcing = forcing_rates(equations, paths.cloud(), setup.inputs.time, end, workers);
  }
  return result;
}

}  // namespace dgpc::detail
