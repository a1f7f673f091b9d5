#include "sampling/groups.hpp"

#include <functional>
#include <numeric>

namespace dgpc::detail {

LawPointer group_of(const PointLaw& law, Index group, Index groups) {
  const Index spare = law.count() % groups;
  const Index from = group * (law.count() / groups) + std::min(group, spare);
  const Index count = law.count() / groups + (group < spare ? 1 : 0);
  Matrix points(law.size(), count);
  for (int i = 0; i < law.size(); ++i) std::copy_n(law.points()[i] + from, count, points[i]);
  const double* weights = law.weights().data() + from;
  return std::make_shared<const PointLaw>(std::move(points), Buffer(weights, weights + count),
                                          law.tally().part(from, count, group, groups));
}

Matrix group_moments(const PointLaw& law, Index groups) {
  const int n = law.size();
  const Index count = law.count() / groups;
  Matrix table(groups, n + n * (n + 1) / 2);
  for (Index g = 0; g < groups; ++g) {
    const double* w = law.weights().data() + g * count;
    const double mass = std::accumulate(w, w + count, 0.0);
    const auto x = [&](int i) { return law.points()[i] + g * count; };
    double* out = table[g];
    for (int i = 0; i < n; ++i) {
      *out++ = law.mean(i) + kernels().first_moment(w, x(i), law.mean(i), count) / mass;
    }
    for (int i = 0; i < n; ++i) {
      for (int j = i; j < n; ++j) {
        *out++ = kernels().cross_moment(w, x(i), law.mean(i), x(j), law.mean(j), count) / mass;
      }
    }
  }
  return table;
}

Matrix group_fates(const PointLaw& law, Index groups) {
  const int n = law.size();
  const Index slots = 1 + law.tally().fluxes.columns();
  const Index count = law.count() / groups / slots;
  const auto weights = [&](Index g, Index slot) {
    return law.weights().data() + (g * slots + slot) * count;
  };
  const auto x = [&](Index g, int i) { return law.points()[i] + g * slots * count; };
  Matrix table(groups, slots + n + n * (n + 1) / 2);
  double survival = 0.0;
  std::vector<double> centre(n);
  for (Index g = 0; g < groups; ++g) {
    for (Index k = 0; k < slots; ++k) table[g][k] = std::reduce(weights(g, k), weights(g, k + 1));
    survival += table[g][0];
    for (int i = 0; i < n; ++i) centre[i] += kernels().dot(weights(g, 0), x(g, i), count);
  }
  for (double& mean : centre) mean /= std::max(survival, 1e-300);
  for (Index g = 0; g < groups; ++g) {
    const double* w = weights(g, 0);
    double* out = table[g] + slots;
    for (int i = 0; i < n; ++i) *out++ = kernels().first_moment(w, x(g, i), centre[i], count);
    for (int i = 0; i < n; ++i) {
      for (int j = i; j < n; ++j) {
        *out++ = kernels().cross_moment(w, x(g, i), centre[i], x(g, j), centre[j], count);
      }
    }
  }
  scale(table.data(), static_cast<double>(groups), table.size());
  return table;
}

double mass_beyond(const PointLaw& law, int variable, double mark) {
  const double* x = law.points()[variable];
  double mass = 0.0;
  for (Index p = 0; p < law.count(); ++p) {
    if ((x[p] - law.mean(variable)) * mark >= mark * mark) mass += law.weights()[p];
  }
  return mass;
}

Tail tail_of(const PointLaw& law, int variable) {
  const double variance = law.covariance(variable, variable);
  if (!(variance > 0.0)) return {};
  // The terms that matter are above the average one.
  const auto count = static_cast<double>(law.count());
  std::vector<double> shares;
  for (Index p = 0; p < law.count(); ++p) {
    const double gap = law.points()[variable][p] - law.mean(variable);
    const double share = law.weights()[p] * gap * gap / variance;
    if (share * count > 1.0) shares.push_back(share);
  }
  const auto used = static_cast<Index>(std::sqrt(count));
  shares.resize(std::max(std::ssize(shares), used + 1), 1 / count);
  std::nth_element(shares.begin(), shares.begin() + used, shares.end(), std::greater());
  Tail tail;
  for (Index p = 0; p < used; ++p) {
    tail.largest = std::max(tail.largest, shares[p]);
    tail.index += std::log(shares[p] / shares[used]) / static_cast<double>(used);
  }
  return tail;
}

}  // namespace dgpc::detail
