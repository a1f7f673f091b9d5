// The hot loops, compiled once for each instruction set and picked at run time.
//
// Only pointers, sizes and plain structs cross this boundary, and the kernels call no inline
// library code. The linker would merge such code across instruction sets.
#pragma once

#include <cstddef>

#include "numerics/operation.hpp"

namespace dgpc::detail {

using Index = std::ptrdiff_t;

// Points are evaluated in blocks: one row of kLanes values for each variable.
constexpr Index kLanes = 64;

// A row-major matrix whose rows lie `stride` apart.
template <class Scalar>
struct Strided {
  Scalar* data;
  Index stride;
};

struct Range {
  double low;
  double high;
};

constexpr Index kMostAxes = 3;
constexpr int kSplineNodes = 6;

// The nodes of a lattice in memory. The first axis varies fastest.
struct Grid {
  Index rank;
  Index strides[kMostAxes + 1];  // the last is the number of nodes
  double origin[kMostAxes];      // a point between origin + k and origin + k + 1 starts at node k
};

struct Kernels {
  const char* name;
  // c (m x n) = scale * a (m x k) * b (k x n), added to c if `accumulate`.
  void (*gemm)(Index m, Index n, Index k, double scale, Strided<const double> a,
               Strided<const double> b, Strided<double> c, bool accumulate);
  // out = x + scale * y. `out` may be x or y.
  void (*combine)(double* out, const double* x, double scale, const double* y, Index n);
  double (*dot)(const double* x, const double* y, Index n);
  // The sums of w (x - x0) and of w (x - x0) (y - y0).
  double (*first_moment)(const double* w, const double* x, double x0, Index n);
  double (*cross_moment)(const double* w, const double* x, double x0, const double* y, double y0,
                         Index n);
  // One modified Gram-Schmidt sweep of v against `count` orthonormal rows of length n.
  void (*sweep)(double* v, const double* rows, Index count, Index n);
  // Runs instructions on a block. Slots below `input_count` are in `inputs`, the rest in `work`.
  void (*evaluate)(const Instruction* code, Index count, const Term* terms, const double* inputs,
                   Index input_count, double* work, Index lanes);
  // Row k of `table` becomes row parent[k] times row variable[k] of `points`, for 0 < k < m.
  void (*monomials)(Strided<double> table, Index m, Index n, const int* parent, const int* variable,
                    Strided<const double> points);
  // Caratheodory's reduction: finds factors u >= 0, at most m of them non-zero, with
  // table * u = table * 1. The table (m x n, rows zero-padded to a multiple of 8) is destroyed.
  // `reals` holds 6 (m + n + 16) values and `indices` m.
  void (*reduce)(Strided<double> table, Index m, Index n, double* u, double* reals, Index* indices);
  // Adds each weight to kSplineNodes nodes along each axis. `places` has a row for each axis,
  // padded to a multiple of 8 with places inside the grid. Up to 7 nodes past the last may get
  // zeros added.
  void (*spread)(const Grid& grid, Strided<const double> places, const double* weights, Index n,
                 double* nodes);
  // out[i] is the sum of taps[|k|] in[i + k stride] for |k| <= reach. n is a multiple of 8.
  void (*filter)(double* out, const double* in, Index n, Index stride, const double* taps,
                 Index reach);
  // Copies the entries of `row` and `along` for which |row| (outer + along^2)^2 > least, and
  // returns their number. n is a multiple of 8, and all n places of each copy may be written.
  Index (*select)(const double* row, const double* along, Index n, double outer, double least,
                  double* weights, double* places);
  Range (*range)(const double* x, Index n);
};

// The widest level that the processor has and the variable DGPC_SIMD allows.
const Kernels& kernels();

}  // namespace dgpc::detail
