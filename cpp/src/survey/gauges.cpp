#include "survey/gauges.hpp"

#include <array>

#include "laws/point_law.hpp"

namespace dgpc::detail {
namespace {

// Beyond this many variables, the stiffest modes are taken to be those of a grid, and idle.
constexpr int kLargeModel = 6;

double quantile(const double* values, double share) {
  std::array<double, kSurveyPaths> sorted{};
  std::transform(values, values + kSurveyPaths, sorted.begin(),
                 [](double rate) { return rate < kClampedRate ? rate : 0.0; });
  const auto at = static_cast<Index>(share * kSurveyPaths);
  std::nth_element(sorted.begin(), sorted.begin() + at, sorted.end());
  return sorted[at];
}

double variance(const Cloud& cloud, const double* x) {
  const double mean = weighted_mean(x, cloud.weights.data(), kSurveyPaths, 1.0);
  return kernels().cross_moment(cloud.weights.data(), x, mean, x, mean, kSurveyPaths);
}

void load_block(const Cloud& cloud, Matrix& block) {
  for (Index i = 0; i < cloud.variables(); ++i)
    std::copy_n(cloud.points[i], kSurveyPaths, block[i]);
}

int noise_rate(Equations& equations) {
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

std::vector<int> gauged_nodes(Equations& equations, const Splitting& splitting) {
  std::vector<int> roots{splitting.rate, noise_rate(equations)};
  if (equations.size() <= kLargeModel) return roots;
  for (const Component& c : splitting.drift) roots.push_back(c.node);
  return roots;
}

}  // namespace

RateGauge::RateGauge(Equations& equations, const Splitting& splitting)
    : drift_(splitting.drift),
      evaluate_(equations.graph, equations.size(), gauged_nodes(equations, splitting)),
      passages_(equations),
      block_(equations.size(), kLanes) {}

// The fastest fifth of the paths is left to the substeps that every engine takes within a step.
double RateGauge::operator()(const Cloud& cloud, double t) {
  load_block(cloud, block_);
  const double* rows = evaluate_(block_.data(), kSurveyPaths, t);
  double rate = fastest_ = quantile(rows, 0.8);
  if (cloud.variables() > kLargeModel)
    rate = std::min(rate, 2 * excited_rate(cloud, rows + 2 * kLanes));
  return std::max(rate + quantile(rows + kLanes, 0.5), passages_(block_.data(), kSurveyPaths, t));
}

// How fast the differences between the paths change.
double RateGauge::excited_rate(const Cloud& cloud, const double* slopes) const {
  double fastest = -1.0;
  for (Index c = 0; c < std::ssize(drift_); ++c) {
    const double spread = variance(cloud, cloud.points[drift_[c].variable]);
    if (spread > 0.0) fastest = std::max(fastest, variance(cloud, slopes + c * kLanes) / spread);
  }
  return fastest < 0.0 ? HUGE_VAL : std::sqrt(fastest);
}

RenewalGauge::RenewalGauge(const Equations& equations)
    : fields_(equations.graph, equations.size(), equations.noise_roots()),
      block_(equations.size(), kLanes) {
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) variables_.push_back(c.variable);
  }
}

double RenewalGauge::operator()(const Cloud& cloud, double t, double span) {
  load_block(cloud, block_);
  const double* field = fields_(block_.data(), kSurveyPaths, t);
  added_.assign(cloud.variables(), 0.0);
  for (const int variable : variables_) {
    added_[variable] += span * kernels().dot(field, field, kSurveyPaths) / kSurveyPaths;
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

}  // namespace dgpc::detail
