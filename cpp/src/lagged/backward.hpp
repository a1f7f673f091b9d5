// The generator L u = a . grad u + D : grad grad u of two states on a grid, and its resolvent.
//
// The nodes are numbered with the second axis running fastest.
#pragma once

#include "lagged/axis.hpp"
#include "numerics/matrix.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail::lagged {

struct Axis {
  std::vector<double> nodes;
  std::array<Edge, 2> edges;
};

class Backward {
 public:
  // The rows of `fields` are a[0], a[1], D[0][0], D[1][1] and D[0][1] at the nodes. Throws
  // SolverError if they are not finite.
  Backward(const std::array<Axis, 2>& axes, Matrix fields);

  [[nodiscard]] Index size() const { return fields_.columns(); }
  [[nodiscard]] const Matrix& fields() const { return fields_; }
  // The largest rate at which a node is left.
  [[nodiscard]] double rate() const { return rate_; }
  void apply(const double* u, double* out) const { multiply(generator_, u, out); }
  void differentiate(int axis, const double* u, double* out) const {
    multiply(gradient_[axis], u, out);
  }

 private:
  friend class Resolvent;
  // What each node reads of the one that lies so many lines and places further on.
  struct Diagonal {
    Index lines;
    Index places;
    Buffer weights;
  };
  using Diagonals = std::vector<Diagonal>;

  double* diagonal(Diagonals& all, int lines, int places) const;
  void multiply(const Diagonals& all, const double* u, double* out) const;

  Index length_;  // of a line
  Matrix fields_;
  Diagonals generator_;
  std::array<Diagonals, 2> gradient_;
  double rate_ = 0.0;
};

// (pole - L)^-1, by block elimination of the lines of the grid.
class Resolvent {
 public:
  Resolvent(const Backward& generator, double pole, Workers& workers);

  // Overwrites each of the vectors. They share one pass over the factors, which is most of the
  // cost.
  void solve(const std::vector<double*>& vectors) const;
  void solve_transposed(double* r) const;

 private:
  Index size_;
  Index length_;
  Workers* workers_;
  // For each line: the blocks of the lower factor, the inverse of the pivot, and the blocks of the
  // upper factor divided by the pivot.
  Matrix band_;
};

}  // namespace dgpc::detail::lagged
