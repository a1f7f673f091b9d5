// The Fokker-Planck operator A on a grid in two states, and its resolvent.
//
// A is the transpose of finite differences for the backward operator
//
//   L u = a . grad u + D : grad grad u.
//
// It acts on weights w at the nodes, which say that E[u] is the sum of w u for each smooth u. So
// mass is conserved exactly, and a point mass is simply the weights of interpolation. Moments are
// accurate whenever the backward solution is resolved, even if the density is not. First
// derivatives lean with the drift where the noise is too weak to damp the shortest waves.
//
// L u is zero at a node that absorbs, so the mass that gets there stays. That is the law of the
// stopped process. At a boundary that reflects, the stencils know that u has no slope across it.
#pragma once

#include "plane/mesh.hpp"

namespace dgpc::detail::plane {

// A node that absorbs. In a corner, each boundary has a share.
struct Sink {
  Index node;
  int axis;
  int side;
  double share;
};

// Inverts an n x n block in place, by Gauss-Jordan elimination with partial pivoting.
void invert(Strided<double> block, Index n);

class Transport {
 public:
  Transport(const Mesh& mesh, Workers& workers);

  // Throws SolverError if a coefficient is not finite.
  void assemble(std::vector<Local> local);
  [[nodiscard]] const std::vector<Local>& local() const { return local_; }
  [[nodiscard]] const std::vector<Sink>& sinks() const { return sinks_; }
  // For each node, about the sum of the sizes of the rates at which it sends.
  [[nodiscard]] const Buffer& paces() const { return paces_; }
  // A bound on the spectral radius of A.
  [[nodiscard]] double radius() const { return radius_; }
  void apply(const Buffer& weights, Buffer& rates) const;

  // Prepares to solve (1 - shift A) y = r, by block elimination of the lines of the grid.
  void factor(double shift);
  // Zero if there are no factors.
  [[nodiscard]] double shift() const { return shift_; }
  // Overwrites the given r with y.
  void solve(double* given) const;

  // In the units of Workers.
  [[nodiscard]] double apply_cost() const;
  [[nodiscard]] double factor_cost() const;
  [[nodiscard]] double solve_cost() const;

 private:
  void find_sinks();
  [[nodiscard]] Index rank(Index i, Index j) const {
    return is_swapped_ ? j * lines_ + i : i * length_ + j;
  }
  void fill_band(double shift);

  const Mesh& mesh_;
  Workers& workers_;
  Index lines_;
  Index length_;
  int reach_;
  std::vector<Local> local_;
  std::vector<Sink> sinks_;
  // For each axis, row reach + k has what each node sends to the one k places further along it.
  std::array<Matrix, 2> rates_;
  Buffer cross_;   // the factor of the mixed derivative, or empty
  Matrix slopes_;  // the central differences of the second axis, in rows like those of rates_
  Buffer paces_;
  double radius_ = 0.0;
  double shift_ = 0.0;
  // The lines of the factors run along the axis with fewer nodes, which keeps their band narrow.
  Index block_;
  bool is_swapped_;
  // For each line: the blocks of L, the inverse of the pivot, and the blocks of U divided by it.
  Matrix band_;
};

}  // namespace dgpc::detail::plane
