// Polynomials on one element of a grid, and the part of a law that the element holds.
//
// An element holds weights w_i at its Gauss-Legendre nodes x_i. They say that E[u] is the sum of
// w_i u(x_i) for each polynomial u of a degree below the number of nodes. If the law has a smooth
// density p, then w_i = p(x_i) g_i h, with the Gauss weights g_i and the width h. A point mass
// needs no smoothing: its weights are the values of the Lagrange polynomials at the point.
#pragma once

#include <array>

namespace dgpc::detail {

constexpr int kFewestNodes = 4;
constexpr int kMostNodes = 16;
using Nodal = std::array<double, kMostNodes>;

struct Element {
  double low = 0.0;
  double high = 0.0;
  Nodal weights{};

  [[nodiscard]] double width() const { return high - low; }
  // The point whose local coordinate, between -1 and 1, is `local`.
  [[nodiscard]] double at(double local) const { return low + 0.5 * (1.0 + local) * width(); }
};

// Tables for the Lagrange polynomials l_j on [-1, 1]. Side 0 is the lower end and side 1 the upper.
struct ElementBasis {
  explicit ElementBasis(int count);

  [[nodiscard]] Nodal lagrange(double local) const;
  // Adds a point mass, or all that `other` holds within `element`.
  void deposit(Element& element, double x, double mass) const;
  void deposit(Element& element, const Element& other) const;
  // The sum of the magnitudes of the weights.
  [[nodiscard]] double bulk(const Element& element) const;
  // The size of the two highest Legendre coefficients of the density, in units of mass.
  [[nodiscard]] double roughness(const Element& element) const;
  [[nodiscard]] double dot(const double* u, const double* v) const {
    double sum = 0.0;
    for (int i = 0; i < size; ++i) sum += u[i] * v[i];
    return sum;
  }

  int size;
  Nodal nodes{};
  Nodal gauss{};  // the weights g_i, which sum to one
  Nodal barycentric{};
  std::array<Nodal, kMostNodes> legendre{};  // [k][i]: the orthonormal polynomial k at node i
  std::array<Nodal, kMostNodes> first{};     // [i][j]: l_j' at node i
  std::array<Nodal, kMostNodes> second{};    // [i][j]: l_j'' at node i
  std::array<Nodal, 2> value{};              // [side][j]: l_j at that end
  std::array<Nodal, 2> slope{};              // [side][j]: l_j' at that end
};

// The tables for kFewestNodes to kMostNodes nodes, which are built once.
const ElementBasis& element_basis(int nodes);

}  // namespace dgpc::detail
