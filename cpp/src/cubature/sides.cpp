#include "cubature/sides.hpp"

#include <numeric>
#include <span>

namespace dgpc::detail {
namespace {

// The ends of a wide law are dropped where they have less part than this in its fourth moment.
// Their values can be so extreme that no path could be followed from them.
constexpr double kNegligibleTail = 1e-24;
// A probe leaves this share of the outermost node's weight beyond it.
constexpr double kBeyondProbe = 1e-3;

void trim_tails(SortedLaw& law) {
  const auto is_negligible = [&](Index p) {
    const double squared = 1 + std::pow(law.values[p] - law.mean, 2) / law.variance;
    return law.weights[p] * squared * squared < kNegligibleTail;
  };
  Index begin = 0;
  Index end = law.count();
  while (is_negligible(begin)) ++begin;
  while (is_negligible(end - 1)) --end;
  for (std::vector<double>* row : {&law.values, &law.weights}) {
    row->erase(row->begin() + end, row->end());
    row->erase(row->begin(), row->begin() + begin);
  }
}

double variance_of(const double* x, const double* w, Index n, double mass) {
  const double mean = weighted_mean(x, w, n, mass);
  return kernels().cross_moment(w, x, mean, x, mean, n) / mass;
}

// Adds a probe at x, which tests the value there against the polynomial through the nodes.
void add_probe(Side& side, double x, double share) {
  constexpr double weightless = 1e-30;
  const Index n = side.rule.count();
  const double* nodes = side.rule.points[0];
  const double mass = std::reduce(side.rule.weights.begin(), side.rule.weights.end());
  const double size = mass * std::sqrt(share);
  std::vector<double> test(side.probes.count(), 0.0);
  for (Index j = 0; j < n; ++j) {
    test[j] = -size / side.rule.weights[j];
    for (Index k = 0; k < n; ++k) test[j] *= k == j ? 1.0 : (x - nodes[k]) / (nodes[j] - nodes[k]);
  }
  if (!all_finite(test.data(), n)) return;
  const Cloud before = side.probes;
  side.probes.reshape(1, before.count() + 1);
  side.probes.place(0, before, 0, before.count());
  side.probes.points[0][before.count()] = x;
  side.probes.weights.back() = weightless * mass;
  side.tests.push_back(test);
  for (std::vector<double>& each : side.tests) each.push_back(0.0);
  side.tests.back().back() = size / (weightless * mass);
}

}  // namespace

SideMaker::SideMaker(const Source& source, int nodes, bool probed)
    : law_(source), nodes_(nodes), probed_(probed) {
  if (!law_.taming.is_identity()) trim_tails(law_);
  for (const double value : law_.values) tame_.push_back(law_.taming.tame(value));
  importance_ = law_.weights;
  // The far tail of a wide law is light, but can hold most of its variance.
  for (Index p = 0; p < count() && !law_.taming.is_identity(); ++p) {
    importance_[p] *= (1 + std::pow(law_.values[p] - law_.mean, 2) / law_.variance) / 2;
  }
  variance_ = variance_of(tame_.data(), importance_.data(), count(), 1.0);
}

Side SideMaker::operator()(Index begin, Index end, Workers& workers) {
  const Index count = end - begin;
  const double* w = law_.weights.data() + begin;
  const double* u = tame_.data() + begin;
  const double mass = std::reduce(w, w + count);
  workers.charge(5000 + static_cast<double>(count * nodes_ * (8 + nodes_)));
  Side side;
  side.begin = begin;
  side.end = end;
  if (count <= nodes_) {
    side.rule.reshape(1, count);
    std::copy_n(&law_.values[begin], count, side.rule.points[0]);
    std::copy_n(w, count, side.rule.weights.begin());
    side.probes = side.rule;
    return side;
  }
  const double* importance = importance_.data() + begin;
  const double share = std::reduce(importance, importance + count);
  side.width = variance_of(u, importance, count, share) / variance_ * share / mass;

  lanczos_.run(u, w, count, nodes_);
  const Rule& rule = lanczos_.rule();
  const Index n = lanczos_.size();
  // In a tail the middle of the nodes lies beyond the mean, so a few cuts get far out.
  const double middle =
      n > 2 ? (rule.nodes[(n - 1) / 2] + rule.nodes[n / 2]) / 2 : weighted_mean(u, w, count, mass);
  side.half = begin + (std::lower_bound(u + 1, u + count - 1, middle) - u);
  side.rule.reshape(1, n);
  side.tests.resize(1);
  for (Index j = 0; j < n; ++j) {
    side.rule.points[0][j] = std::clamp(rule.nodes[j], u[0], u[count - 1]);
    side.rule.weights[j] = mass * rule.weights[j];
    const double lead = lanczos_.eigenvectors()[0][j];
    side.tests[0].push_back(lead != 0.0 ? lanczos_.eigenvectors()[n - 1][j] / lead : 0.0);
  }
  side.probes = side.rule;
  for (const Index way : {1, -1}) {
    const double outer = rule.weights[way > 0 ? 0 : n - 1];
    Index p = way > 0 ? 0 : count - 1;
    double passed = w[p];
    while (passed < kBeyondProbe * outer * mass) {
      p += way;
      passed += w[p];
    }
    if (probed_) add_probe(side, u[p], outer);
  }
  for (Cloud* cloud : {&side.rule, &side.probes}) {
    for (double& x : std::span(cloud->points[0], cloud->count())) {
      x = std::clamp(law_.taming.raw(x), law_.values[begin], law_.values[end - 1]);
    }
  }
  return side;
}

}  // namespace dgpc::detail
