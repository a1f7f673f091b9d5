#include "sampling/fluxes.hpp"

#include <array>
#include <numeric>

namespace dgpc::detail {
namespace {

constexpr Index kStencil = 5;

using Terms = std::array<double, kStencil>;

// `place`, and then its neighbours in the order of their distance.
std::vector<Index> stencil_about(const std::vector<double>& mesh, Index place) {
  std::vector<Index> nodes{place};
  const Index last = std::ssize(mesh) - 1;
  for (Index low = place, high = place; std::ssize(nodes) < std::min(kStencil, last + 1);) {
    const bool is_back =
        high == last || (low > 0 && mesh[place] - mesh[low - 1] <= mesh[high + 1] - mesh[place]);
    nodes.push_back(is_back ? --low : ++high);
  }
  return nodes;
}

// What each further node adds to the derivative at the first.
Terms newton_terms(const double* masses, const std::vector<double>& mesh,
                   const std::vector<Index>& nodes) {
  const Index count = std::ssize(nodes);
  Terms terms{};
  for (Index k = 1; k < count; ++k) {
    const auto [low, high] = std::minmax(nodes[0], nodes[k]);
    terms[k] = std::accumulate(masses + low, masses + high, 0.0) * (nodes[k] > nodes[0] ? 1 : -1);
  }
  for (Index order = 1; order < count; ++order) {
    for (Index k = count - 1; k >= order; --k) {
      terms[k] = (terms[k] - terms[k - 1]) / (mesh[nodes[k]] - mesh[nodes[k - order]]);
    }
  }
  double product = 1.0;
  for (Index k = 1; k < count; ++k) {
    terms[k] *= product;
    product *= mesh[nodes[0]] - mesh[nodes[k]];
  }
  return terms;
}

}  // namespace

void find_fluxes(const Matrix& masses, double factor, const std::vector<double>& mesh, Index place,
                 Matrix& fluxes) {
  const std::vector<Index> nodes = stencil_about(mesh, place);
  const Index steps = std::ssize(mesh) - 1;
  for (Index g = 0; g < fluxes.rows(); ++g) {
    for (Index b = 0; b < fluxes.columns(); ++b) {
      const Terms terms = newton_terms(masses[g] + b * steps, mesh, nodes);
      fluxes[g][b] = factor * std::accumulate(terms.begin(), terms.end(), 0.0);
    }
  }
}

}  // namespace dgpc::detail
