#include "laws/point_law.hpp"

#include <numeric>
#include <utility>

#include "graph/program.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {

double weighted_mean(const double* values, const double* weights, Index n, double mass) {
  // The second pass removes the rounding of the first.
  const double rough = kernels().dot(values, weights, n) / mass;
  const double mean = rough + kernels().first_moment(weights, values, rough, n) / mass;
  return std::all_of(values, values + n, [&](double v) { return v == *values; }) ? *values : mean;
}

PointLaw::PointLaw(Matrix points, Buffer weights, Tally tally)
    : points_(std::move(points)), weights_(std::move(weights)), tally_(std::move(tally)) {
  tally_.check(count());
  const double mass = std::accumulate(weights_.begin(), weights_.end(), 0.0);
  if (std::ssize(weights_) != count() || !all_finite(points_.data(), points_.size()) ||
      !(mass > 0.0 && std::isfinite(mass))) {
    throw ModelError("a law needs finite points, and finite weights with a positive sum");
  }
  if (std::abs(mass - 1.0) > 1e-14) scale(weights_.data(), 1.0 / mass, count());
  for (Index i = 0; i < points_.rows(); ++i) {
    means_.push_back(weighted_mean(points_[i], weights_.data(), count(), 1.0));
  }
}

double PointLaw::covariance(int first, int second) const {
  return kernels().cross_moment(weights_.data(), points_[first], means_[first], points_[second],
                                means_[second], count());
}

double PointLaw::central_moment(const std::vector<int>& factors) const {
  if (factors.size() == 2) return covariance(factors[0], factors[1]);
  Buffer terms = weights_;
  for (const int variable : factors) {
    const double* x = points_[variable];
    const double mean = means_[variable];
    for (Index p = 0; p < count(); ++p) terms[p] *= x[p] - mean;
  }
  return std::reduce(terms.begin(), terms.end());
}

Buffer PointLaw::values(const Graph& graph, int node, double t) const {
  Evaluator evaluate(graph, size(), {node});
  Matrix block(size(), kLanes);
  Buffer result(count());
  for (Index from = 0; from < count(); from += kLanes) {
    const Index lanes = std::min(kLanes, count() - from);
    for (int i = 0; i < size(); ++i) std::copy_n(points_[i] + from, lanes, block[i]);
    std::copy_n(evaluate(block.data(), lanes, t), lanes, result.begin() + from);
  }
  return result;
}

Rule PointLaw::rule(const Graph& graph, int node, double t, int nodes) const {
  Lanczos lanczos;
  lanczos.run(values(graph, node, t).data(), weights_.data(), count(), nodes);
  return lanczos.rule();
}

double PointLaw::explained_variance(int variable, int given, int degree) const {
  Lanczos lanczos;
  lanczos.run(points_[given], weights_.data(), count(), degree + 1);
  Buffer centred(count());
  for (Index p = 0; p < count(); ++p) {
    centred[p] = (points_[variable][p] - means_[variable]) * lanczos.basis()[0][p];
  }
  return lanczos.squared_projection(centred.data());
}

}  // namespace dgpc::detail
