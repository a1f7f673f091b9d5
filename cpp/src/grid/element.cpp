#include "grid/element.hpp"

#include <cmath>
#include <vector>

#include "numerics/gauss.hpp"

namespace dgpc::detail {

ElementBasis::ElementBasis(int count) : size(count) {
  const Rule rule = gauss_legendre(size);
  std::ranges::copy(rule.nodes, nodes.begin());
  std::ranges::copy(rule.weights, gauss.begin());
  for (int i = 0; i < size; ++i) {
    barycentric[i] = 1.0;
    double older = 0.0;
    double current = 1.0;
    for (int k = 0; k < size; ++k) {
      if (k != i) barycentric[i] /= nodes[i] - nodes[k];
      legendre[k][i] = std::sqrt(2.0 * k + 1) * current;
      const double next = ((2 * k + 1) * nodes[i] * current - k * older) / (k + 1);
      older = current;
      current = next;
    }
  }
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      if (j == i) continue;
      first[i][j] = barycentric[j] / barycentric[i] / (nodes[i] - nodes[j]);
      first[i][i] -= first[i][j];
    }
  }
  value = {lagrange(-1.0), lagrange(1.0)};
  for (int k = 0; k < size; ++k) {
    for (int j = 0; j < size; ++j) {
      for (int i = 0; i < size; ++i) second[i][j] += first[i][k] * first[k][j];
      for (const int side : {0, 1}) slope[side][j] += value[side][k] * first[k][j];
    }
  }
}

Nodal ElementBasis::lagrange(double local) const {
  Nodal result{};
  double before = 1.0;
  for (int j = 0; j < size; ++j) {
    result[j] = before * barycentric[j];
    before *= local - nodes[j];
  }
  double after = 1.0;
  for (int j = size - 1; j >= 0; --j) {
    result[j] *= after;
    after *= local - nodes[j];
  }
  return result;
}

void ElementBasis::deposit(Element& element, double x, double mass) const {
  const Nodal shares = lagrange(2 * (x - element.low) / element.width() - 1);
  for (int j = 0; j < size; ++j) element.weights[j] += mass * shares[j];
}

void ElementBasis::deposit(Element& element, const Element& other) const {
  const double ratio = other.width() / element.width();
  const double shift = 2 * (other.low - element.low) / element.width() - 1;
  for (int i = 0; i < size; ++i) {
    if (ratio <= 1.0) {
      const Nodal shares = lagrange(shift + ratio * (1 + nodes[i]));
      for (int j = 0; j < size; ++j) element.weights[j] += other.weights[i] * shares[j];
      continue;
    }
    // The other element is the wider one, so its density is read at this one's nodes.
    const Nodal shares = lagrange((nodes[i] - shift) / ratio - 1);
    for (int j = 0; j < size; ++j) {
      element.weights[i] += gauss[i] / ratio * shares[j] * other.weights[j] / gauss[j];
    }
  }
}

double ElementBasis::bulk(const Element& element) const {
  double sum = 0.0;
  for (int i = 0; i < size; ++i) sum += std::abs(element.weights[i]);
  return sum;
}

double ElementBasis::roughness(const Element& element) const {
  // The coefficient before the last counts too, since symmetry can make either of them vanish.
  return std::abs(dot(legendre[size - 1].data(), element.weights.data())) +
         0.25 * std::abs(dot(legendre[size - 2].data(), element.weights.data()));
}

const ElementBasis& element_basis(int nodes) {
  static const std::vector<ElementBasis> all = [] {
    std::vector<ElementBasis> tables;
    for (int n = kFewestNodes; n <= kMostNodes; ++n) tables.emplace_back(n);
    return tables;
  }();
  return all[nodes - kFewestNodes];
}

}  // namespace dgpc::detail
