// Spreading weighted points on a lattice, filtering along its axes, and reading it back.
#pragma once

#ifdef __AVX512F__
#include <immintrin.h>
#endif

#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

// The quintic B-spline at its six nodes, for a point that lies the share t of the way from the
// third to the fourth. Row j holds the coefficients of t^j, times 120.
alignas(64) constexpr double kSpline[kSplineNodes][8] = {
    {1, 26, 66, 26, 1, 0},    {-5, -50, 0, 50, 5, 0},  {10, 20, -60, 20, 10, 0},
    {-10, 20, 0, -20, 10, 0}, {5, -20, 30, -20, 5, 0}, {-1, 5, -10, 10, -5, 1}};
constexpr Index kSplineParts = (kSplineNodes + kWidth - 1) / kWidth;

// The first `count` values, which may be fewer than a vector holds, and then zeros.
inline Vector load_some(const double* from, Index count) {
  if (count >= kWidth) return load(from);
  Vector v = {};
  for (Index i = 0; i < count; ++i) v[i] = from[i];
  return v;
}

// The places of up to kLanes points among the nodes. The spline is evaluated across the points for
// the outer axes, and across the nodes for the inner one, along which memory runs.
template <int Rank>
class SplineBlock {
 public:
  explicit SplineBlock(const Grid& grid) : grid_(grid) {}

  void locate(Strided<const double> places, const double* weights, Index count) {
    using Whole [[gnu::vector_size(4 * kWidth)]] = int;
    constexpr double unit = Rank == 1 ? 120.0 : Rank == 2 ? 120.0 * 120 : 120.0 * 120 * 120;
    for (Index p = 0; p < count; p += kWidth) {
      const Vector weight = load_some(weights + p, count - p) * (1 / unit);
      Whole corner = {};
      for (int d = 0; d < Rank; ++d) {
        const Vector place = load(places.data + d * places.stride + p) - grid_.origin[d];
        const Whole node = __builtin_convertvector(place, Whole);
        const Vector t = place - __builtin_convertvector(node, Vector);
        corner += node * static_cast<int>(grid_.strides[d]);
        if (d == 0) store(shares_ + p, t);
        for (int k = 0; k < kSplineNodes && d > 0; ++k) {
          Vector value = Vector{} + kSpline[kSplineNodes - 1][k];
          for (int j = kSplineNodes - 2; j >= 0; --j) value = value * t + kSpline[j][k];
          store(outer_[d][k] + p, d == 1 ? value * weight : value);
        }
      }
      if (Rank == 1) store(outer_[0][0] + p, weight);
      __builtin_memcpy(corners_ + p, &corner, sizeof corner);
    }
  }

  void add(Index p, double* nodes) const {
    Vector row[kSplineParts];
    for (Index part = 0; part < kSplineParts; ++part) {
      row[part] = load(kSpline[kSplineNodes - 1] + part * kWidth);
      for (int j = kSplineNodes - 2; j >= 0; --j) {
        row[part] = row[part] * shares_[p] + load(kSpline[j] + part * kWidth);
      }
      if (Rank == 1) row[part] *= outer_[0][0][p];
    }
    add<Rank - 1>(p, nodes + corners_[p], row);
  }

 private:
  template <int Axis>
  void add(Index p, double* to, const Vector* row) const {
    if constexpr (Axis == 0) {
      for (Index part = 0; part < kSplineParts; ++part) {
        store(to + part * kWidth, load(to + part * kWidth) + row[part]);
      }
    } else {
#pragma GCC unroll 6
      for (int k = 0; k < kSplineNodes; ++k) {
        Vector scaled[kSplineParts];
        for (Index part = 0; part < kSplineParts; ++part) {
          scaled[part] = outer_[Axis][k][p] * row[part];
        }
        add<Axis - 1>(p, to + k * grid_.strides[Axis], scaled);
      }
    }
  }

  Grid grid_;
  alignas(64) double shares_[kLanes] = {};
  alignas(64) double outer_[Rank][kSplineNodes][kLanes] = {};
  int corners_[kLanes] = {};
};

template <int Rank>
void spread(const Grid& grid, Strided<const double> places, const double* weights, Index n,
            double* nodes) {
  // Neighbours write to overlapping places, and a load would wait for the store before it.
  constexpr Index apart = 8;
  SplineBlock<Rank> block(grid);
  for (Index from = 0; from < n; from += kLanes) {
    const Index count = n - from < kLanes ? n - from : kLanes;
    block.locate({places.data + from, places.stride}, weights + from, count);
    for (Index first = 0; first < apart; ++first) {
      for (Index p = first; p < count; p += apart) block.add(p, nodes);
    }
  }
}

inline void spread(const Grid& grid, Strided<const double> places, const double* weights, Index n,
                   double* nodes) {
  if (grid.rank == 1) spread<1>(grid, places, weights, n, nodes);
  if (grid.rank == 2) spread<2>(grid, places, weights, n, nodes);
  if (grid.rank == 3) spread<3>(grid, places, weights, n, nodes);
}

template <Index Vectors = 4>
void filter(double* out, const double* in, Index n, Index stride, const double* taps, Index reach) {
  Index i = 0;
  for (; i + Vectors * kWidth <= n; i += Vectors * kWidth) {
    Vector sums[Vectors];
    for (Index v = 0; v < Vectors; ++v) sums[v] = taps[0] * load(in + i + v * kWidth);
    for (Index k = 1; k <= reach; ++k) {
      for (Index v = 0; v < Vectors; ++v) {
        const double* centre = in + i + v * kWidth;
        sums[v] += taps[k] * (load(centre - k * stride) + load(centre + k * stride));
      }
    }
    for (Index v = 0; v < Vectors; ++v) store(out + i + v * kWidth, sums[v]);
  }
  if constexpr (Vectors > 1) filter<1>(out + i, in + i, n - i, stride, taps, reach);
}

inline Index select(const double* row, const double* along, Index n, double outer, double least,
                    double* weights, double* places) {
  Index count = 0;
  for (Index j = 0; j < n; j += kWidth) {
    const Vector w = load(row + j);
    const Vector z = load(along + j);
    const Vector size = outer + z * z;
    const Vector part = magnitude(w) * size * size;
#ifdef __AVX512F__
    const __mmask8 kept = _mm512_cmp_pd_mask(part, _mm512_set1_pd(least), _CMP_GT_OQ);
    store(weights + count, _mm512_maskz_compress_pd(kept, w));
    store(places + count, _mm512_maskz_compress_pd(kept, z));
    count += __builtin_popcount(kept);
#else
    for (int i = 0; i < kWidth; ++i) {
      weights[count] = w[i];
      places[count] = z[i];
      count += static_cast<Index>(part[i] > least);
    }
#endif
  }
  return count;
}

inline Range range(const double* x, Index n) {
  Vector low = Vector{} + x[0];
  Vector high = low;
  Index i = 0;
  for (; i + kWidth <= n; i += kWidth) {
    const Vector v = load(x + i);
    low = v < low ? v : low;
    high = v > high ? v : high;
  }
  Range found{x[0], x[0]};
  const auto include = [&](double least, double most) {
    found = {least < found.low ? least : found.low, most > found.high ? most : found.high};
  };
  for (int k = 0; k < kWidth; ++k) include(low[k], high[k]);
  for (; i < n; ++i) include(x[i], x[i]);
  return found;
}

}  // namespace
}  // namespace dgpc::detail
