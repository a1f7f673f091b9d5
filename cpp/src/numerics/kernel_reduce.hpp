// Caratheodory's reduction on a simplex tableau.
//
// Gauss-Jordan elimination picks a basis of heavy points and expresses every other point in it.
// Each of those then hands its weight to the basis; if a basic weight would turn negative first,
// the two change places. Rows run across points, so every update is a long vector operation.
#pragma once

#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

// Clears `column` (a copy of the pivot's column) from the first n columns of every other row.
template <int Vectors>
inline void eliminate(Strided<double> t, Index m, Index n, Index pivot, const double* column,
                      Index from = 0) {
  const double inverse = 1.0 / column[pivot];
  for (; from + Index{Vectors - 1} * kWidth < n; from += Index{Vectors} * kWidth) {
    Vector lead[Vectors];
    double* lead_row = t.data + pivot * t.stride + from;
#pragma GCC unroll 8
    for (Index v = 0; v < Vectors; ++v) lead[v] = inverse * load(lead_row + v * kWidth);
    double* row = t.data + from;
    for (Index i = 0; i < m; ++i, row += t.stride) {
      const double factor = column[i];
#pragma GCC unroll 8
      for (Index v = 0; v < Vectors; ++v) {
        store(row + v * kWidth, load(row + v * kWidth) - factor * lead[v]);
      }
    }
#pragma GCC unroll 8
    for (Index v = 0; v < Vectors; ++v) store(lead_row + v * kWidth, lead[v]);
  }
  if constexpr (Vectors > 1) {
    if (from < n) eliminate<Vectors / 2>(t, m, n, pivot, column, from);
  }
}

inline double largest_magnitude(const double* row, Index n) {
  Vector top = {};
  for (Index j = 0; j < n; j += kWidth) {
    const Vector v = load(row + j);
    const Vector size = v < 0 ? -v : v;
    top = size > top ? size : top;
  }
  double result = 0.0;
  for (int i = 0; i < kWidth; ++i) result = top[i] > result ? top[i] : result;
  return result;
}

inline void reduce(Strided<double> t, Index m, Index n, double* u, double* reals, Index* indices) {
  constexpr double dependent = 1e-13;  // a row this much reduced follows from the earlier ones
  double* column = reals;
  double* share = reals + m;  // the factor of the basic point in each row
  double* size = reals + 2 * m;
  Index* basic = indices;
  Index* point = indices + m;
  for (Index j = 0; j < n; ++j) {
    point[j] = j;
    u[j] = 0.0;
  }
  for (Index i = 0; i < m; ++i) size[i] = largest_magnitude(t.data + i * t.stride, n);

  for (Index i = 0; i < m; ++i) {
    double* row = t.data + i * t.stride;
    const double top = largest_magnitude(row, n);
    basic[i] = -1;
    share[i] = 1.0;
    if (!(top > dependent * size[i])) {
      for (Index j = 0; j < n; ++j) row[j] = 0.0;
      continue;
    }
    Index j = 0;
    while (j + 1 < n && __builtin_fabs(row[j]) != top) ++j;
    --n;
    basic[i] = point[j];
    point[j] = point[n];
    for (Index r = 0; r < m; ++r) {
      double* other = t.data + r * t.stride;
      column[r] = other[j];
      other[j] = other[n];
      other[n] = 0.0;
    }
    eliminate<4>(t, m, n, i, column);
  }

  while (n-- > 0) {
    double step = 1.0;
    Index leaving = -1;
    for (Index i = 0; i < m; ++i) {
      column[i] = t.data[i * t.stride + n];
      if (share[i] + step * column[i] < 0.0) {
        step = -share[i] / column[i];
        leaving = i;
      }
    }
    for (Index i = 0; i < m; ++i) {
      const double moved = share[i] + step * column[i];
      share[i] = moved > 0.0 ? moved : 0.0;
    }
    if (leaving < 0) continue;
    basic[leaving] = point[n];
    share[leaving] = 1.0 - step;
    eliminate<4>(t, m, n, leaving, column);
  }
  for (Index i = 0; i < m; ++i) {
    if (basic[i] >= 0) u[basic[i]] = share[i];
  }
}

}  // namespace
}  // namespace dgpc::detail
