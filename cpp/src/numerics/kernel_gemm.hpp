// Matrix products for the shapes that Galerkin products have: a few rows against a large operand
// that is used once. A general library would spend its time repacking that operand.
#pragma once

#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

constexpr int kTileRows = kWidth == 8 ? 6 : 4;
constexpr int kTileVectors = kWidth == 8 ? 4 : 3;

constexpr Index kAhead = 64;
constexpr Index kFarApart = 3000;

struct Panel {
  Index k;
  double scale;
  Strided<const double> a;
  Strided<const double> b;
  Strided<double> c;
  bool accumulate;
};

// A tile held in registers. Its last vector starts at `last` and may overlap the one before.
// With `Ahead` it also fetches the next columns of b, whose rows are too many and too far apart for
// the processor to follow by itself.
template <int Rows, int Vectors, int Width, bool Ahead = false>
inline void tile(const Panel& p, Index row, Index column, Index last) {
  using V = typename Pack<Width>::Type;
  const double* a = p.a.data + row * p.a.stride;
  const double* b = p.b.data + column;
  double* c = p.c.data + row * p.c.stride + column;
  const Index a_stride = p.a.stride;
  const Index b_stride = p.b.stride;
  const Index c_stride = p.c.stride;
  const auto at = [last](Index v) { return v + 1 == Vectors ? last : v * Width; };
  V sum[Rows][Vectors];
#pragma GCC unroll 32
  for (int i = 0; i < Rows * Vectors; ++i) sum[i / Vectors][i % Vectors] = V{};
  for (Index l = 0; l < p.k; ++l, b += b_stride) {
    V right[Vectors];
#pragma GCC unroll 4
    for (int k = 0; Ahead && k < Vectors * Width; k += 8) __builtin_prefetch(b + kAhead + k, 0, 2);
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) right[v] = load<V>(b + at(v));
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      const double left = a[r * a_stride + l];
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) sum[r][v] += left * right[v];
    }
  }
  const double scale = p.scale;
  const bool accumulate = p.accumulate;
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r, c += c_stride) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      sum[r][v] = scale * sum[r][v] + (accumulate ? load<V>(c + at(v)) : V{});
    }
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) store(c + at(v), sum[r][v]);
  }
}

template <int Rows, int Vectors, int Width>
void tiles_down(const Panel& p, Index row, Index m, Index column, Index last) {
  if (Vectors == kTileVectors && row == 0 && Rows <= m && p.b.stride > kFarApart) {
    tile<Rows, Vectors, Width, Vectors == kTileVectors>(p, row, column, last);
    row += Rows;
  }
  for (; row + Rows <= m; row += Rows) tile<Rows, Vectors, Width>(p, row, column, last);
  if constexpr (Rows > 1) {
    if (row < m) tiles_down<Rows - 1, Vectors, Width>(p, row, m, column, last);
  }
}

// All rows of `columns` columns, where Width <= columns <= Vectors * Width.
template <int Vectors, int Width>
void strip(const Panel& p, Index m, Index column, Index columns) {
  if constexpr (Vectors > 1) {
    if (columns <= Index{Vectors - 1} * Width) {
      strip<Vectors - 1, Width>(p, m, column, columns);
      return;
    }
  }
  tiles_down<kTileRows, Vectors, Width>(p, 0, m, column, columns - Width);
}

template <int Width>
void narrow_strip(const Panel& p, Index m, Index n) {
  if (n >= Width) {
    strip<(Width > 1 ? 2 : 1), Width>(p, m, 0, n);
  } else if constexpr (Width > 1) {
    narrow_strip<Width / 2>(p, m, n);
  }
}

inline void gemm(Index m, Index n, Index k, double scale, Strided<const double> a,
                 Strided<const double> b, Strided<double> c, bool accumulate) {
  const Panel panel{k, scale, a, b, c, accumulate};
  if (n < kWidth) {
    narrow_strip<kWidth / 2>(panel, m, n);
    return;
  }
  constexpr Index full = Index{kTileVectors} * kWidth;
  for (Index column = 0; column < n;) {
    const Index left = n - column;
    Index columns = left <= full ? left : full;
    if (left > full && left < full + kWidth) columns -= kWidth;  // leave a whole vector
    strip<kTileVectors, kWidth>(panel, m, column, columns);
    column += columns;
  }
}

}  // namespace
}  // namespace dgpc::detail
