// The Fokker-Planck operator p -> -(a p)' + (D p)'' on a grid, and its resolvent.
//
// This is a discontinuous Galerkin method. For each polynomial u on each element,
//
//   d/dt E[u] = E[a u' + D u''] + the sum over the faces of ([u] J + [u'] q),
//
// where [.] is the jump across a face, q = D p, and J = a p - q' is the flux. J comes from the
// element upwind, plus a penalty on the jump in q, and q comes from the element downwind. That is
// the symmetric interior penalty method where diffusion rules and the upwind method where drift
// does, so it is stable for any mix of the two. A polynomial has no jumps, so moments obey their
// own equations exactly. The transpose of the matrix is the backward operator.
//
// Source: Arnold, Brezzi, Cockburn and Marini, Unified analysis of discontinuous Galerkin methods
// for elliptic problems, SIAM J. Numer. Anal. 39 (2002).
#pragma once

#include <vector>

#include "grid/coefficients.hpp"
#include "grid/profile.hpp"

namespace dgpc::detail {

// The vectors that it acts on have the weights of each element in turn, and then the two ends'
// masses.
class Generator {
 public:
  // `local` has the coefficients at the nodes. The grid moves with `velocity`.
  void assemble(const Profile& grid, const std::vector<Local>& local, double velocity);
  // Prepares to solve (1 - h A) y = r. Neighbours are coupled only through J and q, so block
  // elimination inverts one small matrix for each element.
  void factor(double h);
  // Overwrites r with y.
  void solve(double* r) const;
  // The rate at which the mass of `grid` leaves through one end.
  [[nodiscard]] double outflow(const Profile& grid, int side) const;

 private:
  // An element's share of J and of q at one of its faces, as rows that act on its weights.
  struct Face {
    Nodal flux;
    Nodal level;
  };
  struct Block {
    double stretch;  // the derivative of the local coordinate
    std::array<Face, 2> faces;
    std::array<Nodal, 2> response;  // of the weights to a unit J and a unit q at the upper face
  };
  void couple(const Profile& grid, const Local* local, double velocity, int element, int side,
              bool upwind, double penalty);
  template <int N>
  void factor_blocks();
  template <int N>
  void solve_blocks(double* r) const;

  const ElementBasis* basis_ = nullptr;
  std::vector<Block> blocks_;
  std::vector<double> own_;      // each element's diagonal block of A, column by column
  std::vector<double> inverse_;  // of each diagonal block after elimination, likewise
  double h_ = 0.0;
};

}  // namespace dgpc::detail
