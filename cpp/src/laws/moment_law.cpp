#include "laws/moment_law.hpp"

#include <limits>
#include <numeric>
#include <utility>

#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Enough points for 40 nodes along each of three variables, and still a matter of milliseconds.
constexpr double kPointsOfARule = 1e5;

// A rule for the standard normal law. Long ones are trapezoid rules, which follow a steep function
// better than Gauss's. They reach far enough for the moments of order 24.
Rule normal_rule(int nodes) {
  if (nodes <= 48) return gauss_hermite(nodes);
  const double reach = std::min(std::sqrt(2.0 * nodes), 14.0);
  Rule rule;
  for (int i = 0; i < nodes; ++i) {
    rule.nodes.push_back(reach * (2.0 * i / (nodes - 1) - 1.0));
    rule.weights.push_back(std::exp(-0.5 * rule.nodes[i] * rule.nodes[i]));
  }
  scale(rule.weights.data(), 1.0 / std::reduce(rule.weights.begin(), rule.weights.end()), nodes);
  return rule;
}

// Standard normal points, one in each row: a product rule, or two on each axis if `nodes` is small.
std::pair<Matrix, Buffer> normal_points(int dimensions, int nodes) {
  if (nodes < 3) {
    Matrix points(Index{2} * dimensions, dimensions);
    for (Index p = 0; p < points.rows(); ++p) {
      points[p][p / 2] = (p % 2 == 0 ? 1 : -1) * std::sqrt(dimensions);
    }
    return {points, Buffer(points.rows(), 0.5 / dimensions)};
  }
  const Rule rule = normal_rule(nodes);
  Matrix points(std::llround(std::pow(nodes, dimensions)), dimensions);
  Buffer weights(points.rows(), 1.0);
  for (Index p = 0; p < points.rows(); ++p) {
    for (Index d = 0, rest = p; d < dimensions; ++d, rest /= nodes) {
      points[p][d] = rule.nodes[rest % nodes];
      weights[p] *= rule.weights[rest % nodes];
    }
  }
  return {points, weights};
}

}  // namespace

MomentLaw::MomentLaw(std::shared_ptr<const MomentLayout> layout, Matrix means, Matrix moments,
                     Pointer twin, Tally tally)
    : layout_(std::move(layout)),
      centres_(std::move(means), layout_->weights, std::move(tally)),
      moments_(std::move(moments)),
      twin_(std::move(twin)) {
  if (count_of(layout_->place) != size() || moments_.rows() != layout_->rows() ||
      moments_.columns() != centres_.count()) {
    throw ModelError("a law's table of moments does not fit its variables and components");
  }
}

MomentLaw::Pointer MomentLaw::with(Tally tally, Pointer twin) const {
  return std::make_shared<const MomentLaw>(layout_, centres_.points(), moments_, std::move(twin),
                                           std::move(tally));
}

double MomentLaw::covariance(int first, int second) const {
  const int a = layout_->place[first];
  const int b = layout_->place[second];
  const double between = centres_.covariance(first, second);
  if (a < 0 || b < 0) return between;
  return between + kernels().dot(centres_.weights().data(), moments_[MomentLayout::pair(a, b)],
                                 centres_.count());
}

double MomentLaw::within(Index component, const Factors& factors) const {
  if (factors.size() < 2) return factors.empty() ? 1.0 : 0.0;
  const std::vector<int>& place = layout_->place;
  if (std::ranges::any_of(factors, [&](int i) { return place[i] < 0; })) return 0.0;
  if (factors.size() == 2) {
    return moments_[MomentLayout::pair(place[factors[0]], place[factors[1]])][component];
  }
  if (layout_->gaussian) {
    std::map<Factors, double> known;
    return factors.size() % 2 == 1 ? 0.0 : isserlis(component, factors, known);
  }
  const auto at = layout_->higher.find(factors);
  return at == layout_->higher.end() ? std::numeric_limits<double>::quiet_NaN()
                                     : moments_[at->second][component];
}

// The first factor is paired with each of the others in turn.
double MomentLaw::isserlis(Index component, const Factors& factors,
                           std::map<Factors, double>& known) const {
  if (factors.size() == 2) return within(component, factors);
  if (const auto at = known.find(factors); at != known.end()) return at->second;
  double total = 0.0;
  for (auto other = factors.begin() + 1; other != factors.end();) {
    const auto next = std::upper_bound(other, factors.end(), *other);
    Factors rest(factors.begin() + 1, other);
    rest.insert(rest.end(), other + 1, factors.end());
    total += static_cast<double>(next - other) * within(component, {factors[0], *other}) *
             isserlis(component, rest, known);
    other = next;
  }
  return known[factors] = total;
}

double MomentLaw::central_moment(const std::vector<int>& factors) const {
  if (factors.size() == 2) return covariance(factors[0], factors[1]);
  double total = 0.0;
  for_each_split(factors, [&](const Factors& between, const Factors& inside, double ways) {
    for (Index k = 0; k < centres_.count() && inside.size() != 1; ++k) {
      double term = ways * centres_.weights()[k];
      for (const int i : between) term *= centres_.points()[i][k] - mean(i);
      if (term != 0.0) total += term * within(k, inside);
    }
  });
  return total;
}

// Cholesky's factor, with a column of zeros where a variable adds nothing but rounding.
Matrix MomentLaw::root_of_covariance(Index component, const std::vector<int>& variables) const {
  const Index n = std::ssize(variables);
  Matrix root(n, n);
  const auto entry = [&](Index i, Index j) {
    const Index row =
        MomentLayout::pair(layout_->place[variables[i]], layout_->place[variables[j]]);
    return moments_[row][component];
  };
  for (Index j = 0; j < n; ++j) {
    const double left = entry(j, j) - kernels().dot(root[j], root[j], j);
    if (!(left > 1e-13 * entry(j, j))) continue;
    for (Index i = j; i < n; ++i) {
      root[i][j] = (entry(i, j) - kernels().dot(root[i], root[j], j)) / std::sqrt(left);
    }
  }
  return root;
}

PointLaw MomentLaw::spread(const std::vector<int>& variables, double budget) const {
  std::vector<int> varying;
  std::ranges::copy_if(variables, std::back_inserter(varying),
                       [&](int i) { return layout_->place[i] >= 0; });
  if (varying.empty()) return centres_;
  const int dimensions = count_of(varying);
  const Index components = centres_.count();
  double nodes = std::pow(budget / static_cast<double>(components), 1.0 / dimensions);
  nodes = std::clamp(nodes, budget > 0 && dimensions <= 3 ? 8.0 : 2.0, 1500.0);
  // A twin takes fewer, so that the error of these rules shows between the two.
  if (!twin_) nodes = nodes < 3 ? 0.0 : 0.75 * std::floor(nodes);
  auto [normal, shares] = normal_points(dimensions, static_cast<int>(nodes));
  const Index each = normal.rows();
  require_memory(8.0 * size() * static_cast<double>(each * components), 2e9,
                 "the points of this law", "ask about fewer variables at once");
  Matrix points(size(), each * components);
  Buffer weights(each * components);
  for (Index k = 0; k < components; ++k) {
    const Matrix root = root_of_covariance(k, varying);
    for (int i = 0; i < size(); ++i)
      std::fill_n(points[i] + k * each, each, centres_.points()[i][k]);
    for (Index p = 0; p < each; ++p) {
      weights[k * each + p] = centres_.weights()[k] * shares[p];
      for (int d = 0; d < dimensions; ++d) {
        points[varying[d]][k * each + p] += kernels().dot(root[d], normal[p], d + 1);
      }
    }
  }
  return {std::move(points), std::move(weights)};
}

Rule MomentLaw::rule(const Graph& graph, int node, double t, int nodes) const {
  return spread(graph.variables_in({node}), kPointsOfARule).rule(graph, node, t, nodes);
}

// On a product rule, the components that share a value of `given` are a rule for the conditional
// mean. A sparse rule combines the variances of its product rules as it combines their means.
double MomentLaw::explained_variance(int variable, int given, int degree) const {
  if (layout_->place[given] >= 0) return std::numeric_limits<double>::quiet_NaN();
  if (!layout_->on_axis[given]) return centres_.explained_variance(variable, given, degree);
  double total = 0.0;
  Index begin = 0;
  for (const Index end : layout_->ends) {
    std::map<double, std::pair<double, double>> groups;  // the mass and the first moment
    double mass = 0.0;
    double moment = 0.0;
    for (Index k = begin; k < end; ++k) {
      const double weight = centres_.weights()[k];
      const double term = weight * (centres_.points()[variable][k] - mean(variable));
      auto& group = groups[centres_.points()[given][k]];
      group = {group.first + weight, group.second + term};
      mass += weight;
      moment += term;
    }
    for (const auto& [value, group] : groups) {
      if (group.first == 0.0) continue;
      total += group.first * std::pow(group.second / group.first - moment / mass, 2);
    }
    begin = end;
  }
  return total;
}

}  // namespace dgpc::detail
