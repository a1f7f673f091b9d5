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
#pragma once

#include "plane/fields.hpp"
#include "plane/ruler.hpp"

namespace dgpc::detail::plane {

// The nodes are numbered with the second axis running fastest.
struct Mesh {
  Mesh(Ruler first, Ruler second);

  [[nodiscard]] Index size() const { return std::ssize(places); }
  // The weights of point masses. Those outside the box are moved to its edge.
  [[nodiscard]] Buffer deposit(const Masses& masses) const;

  std::array<Ruler, 2> rulers;
  std::vector<Pair> places;
};

// Inverts an n x n block in place, by Gauss-Jordan elimination with partial pivoting.
void invert(Strided<double> block, Index n);

class Transport {
 public:
  Transport(const Mesh& mesh, Workers& workers);

  // Throws SolverError if a coefficient is not finite.
  void assemble(std::vector<Local> local);
  [[nodiscard]] const std::vector<Local>& local() const { return local_; }
  // A bound on the spectral radius of A.
  [[nodiscard]] double radius() const { return radius_; }
  void apply(const Buffer& weights, Buffer& rates) const;

  // Prepares to solve (1 - shift A) y = r, by block elimination of the lines of the grid.
  void factor(double shift);
  // Zero if there are no factors.
  [[nodiscard]] double shift() const { return shift_; }
  // Overwrites r with y.
  void solve(double* r) const;

  // In the units of Workers.
  [[nodiscard]] double apply_cost() const;
  [[nodiscard]] double factor_cost() const;
  [[nodiscard]] double solve_cost() const;

 private:
  // What each node sends to the one that lies so many lines and places further on.
  struct Diagonal {
    Index lines;
    Index places;
    Buffer rates;
  };
  double* diagonal(int lines, int places);

  const Mesh& mesh_;
  Workers& workers_;
  Index lines_;
  Index length_;
  int reach_;
  std::vector<Local> local_;
  std::vector<Diagonal> diagonals_;
  double radius_ = 0.0;
  double shift_ = 0.0;
  // For each line: the blocks of L, the inverse of the pivot, and the blocks of U divided by it.
  Matrix band_;
};

}  // namespace dgpc::detail::plane
