#include "chaos/stiffness.hpp"

namespace dgpc::detail {
namespace {

std::vector<int> noise_variances(Equations& equations) {
  std::vector<int> nodes(equations.size(), Graph::kZero);
  Graph& graph = equations.graph;
  for (const Field& noise : equations.noises) {
    for (const auto& [i, node] : noise) nodes[i] = graph.add(nodes[i], graph.power(node, 2.0));
  }
  return nodes;
}

}  // namespace

Stiffness::Stiffness(Equations& equations, const Field& drift, int noise_degree)
    : node_(rate_of(equations.graph, drift)),
      random_(equations.graph[node_].random),
      rate_(equations.graph, equations.size(), {node_}),
      variances_(equations.graph, equations.size(), noise_variances(equations)),
      reach_(std::pow(gauss_hermite(noise_degree + 1).nodes.back(), 2)),
      probes_(equations.size(), kLanes),
      kicks_(equations.size()) {}

// Two probes for each direction from `first` on. One direction past the last stands for noise
// alone.
void Stiffness::place_probes(const ChaosLaw& law, Index first, Index count) {
  const StateBasis& basis = law.basis();
  const Index r = basis.size();
  one_.resize(r);
  one_[0] = 1.0;
  for (Index d = first; d < first + count; ++d) {
    const bool real = d < basis.directions();
    if (real) {
      lanczos_.run(one_.data(), r, basis.degree.back() + 1, [&](const double* in, double* out) {
        kernels().gemm(1, r, r, 1.0, {in, 0}, basis.jacobi.in(d * r), {out, 0}, false);
      });
    }
    for (const int side : {-1, 1}) {
      const double z = real ? lanczos_.extreme_node(side) : 0.0;
      for (int i = 0; i < law.size(); ++i) {
        const double shift = real ? z * law.coefficients()[i][d + 1] : side * 1e-300;
        probes_[i][2 * (d - first) + (side + 1) / 2] =
            law.mean(i) + std::copysign(std::sqrt(shift * shift + kicks_[i]), shift);
      }
    }
  }
}

double Stiffness::rate(const ChaosLaw& law, double t, double span) {
  for (int i = 0; i < law.size(); ++i) probes_[i][0] = law.mean(i);
  if (!random_) return *rate_(probes_.data(), 1, t);
  const double* variances = variances_(probes_.data(), 1, t);
  for (int i = 0; i < law.size(); ++i) kicks_[i] = reach_ * span * variances[i * kLanes];
  double fastest = 0.0;
  const Index total = law.basis().directions() + 1;
  for (Index first = 0; first < total; first += kLanes / 2) {
    const Index count = std::min(kLanes / 2, total - first);
    place_probes(law, first, count);
    const double* rates = rate_(probes_.data(), 2 * count, t);
    for (Index p = 0; p < 2 * count; ++p) {
      if (rates[p] < kClampedRate) fastest = std::max(fastest, rates[p]);
    }
  }
  return fastest;
}

}  // namespace dgpc::detail
