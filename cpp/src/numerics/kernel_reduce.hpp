// Caratheodory's reduction on a simplex tableau.
//
// Gauss-Jordan elimination picks a basis of heavy points and expresses every other point in it.
// Each of those then hands its weight to the basis; if a basic weight would turn negative first,
// the two change places. Rows run across points, so every update is a long vector operation.
#pragma once

#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

// The place of the largest of value(0), value(kWidth), ... before n, none of which is negative.
// Each carries its place in its last bits, so one maximum finds both.
template <class Value>
inline Index place_of_largest(Index n, Value value) {
  constexpr unsigned long long low_bits = 0xFFFFFU;
  Bits place = {};
  for (int i = 0; i < kWidth; ++i) place[i] = i;
  Vector top = {};
  for (Index j = 0; j < n; j += kWidth, place += kWidth) {
    const auto tagged = __builtin_bit_cast(
        Vector, (__builtin_bit_cast(Bits, value(j) + 1e-300) & ~low_bits) | place);
    top = tagged > top ? tagged : top;
  }
  double lanes[kWidth];
  store(lanes, top);
#pragma GCC unroll 3
  for (int half = kWidth / 2; half > 0; half /= 2) {
#pragma GCC unroll 4
    for (int i = 0; i < half; ++i)
      lanes[i] = lanes[i + half] > lanes[i] ? lanes[i + half] : lanes[i];
  }
  return static_cast<Index>(__builtin_bit_cast(unsigned long long, lanes[0]) & low_bits);
}

template <class Entry, class V = Vector>
inline V gather(Entry entry) {
  if constexpr (sizeof(V) == 64) {
    return V{entry(0), entry(1), entry(2), entry(3), entry(4), entry(5), entry(6), entry(7)};
  } else if constexpr (sizeof(V) == 32) {
    return V{entry(0), entry(1), entry(2), entry(3)};
  } else {
    return V{entry(0), entry(1)};
  }
}

// The table less a few pending products of a column and a row. Applying them together takes one
// pass over memory instead of one each.
class Tableau {
 public:
  static constexpr int kDepth = 4;

  // `scratch` holds kDepth padded columns and as many padded rows.
  Tableau(Strided<double> table, Index m, Index height, Index width, double* scratch)
      : t_(table),
        m_(m),
        height_(height),
        width_(width),
        columns_(scratch),
        leads_(scratch + kDepth * height) {
    for (Index k = 0; k < kDepth * (height + width); ++k) scratch[k] = 0.0;
  }

  // The first n entries of row i. They become the lead of the next pivot.
  const double* row(Index i, Index n) {
    double* out = leads_ + pending_ * width_;
    const double* entries = t_.data + i * t_.stride;
    const Pending pending(pending_, columns_ + i, height_, leads_, width_);
    for (Index j = 0; j < n; j += kWidth) store(out + j, load(entries + j) - pending.at(j));
    return out;
  }

  // Column j, padded with zeros. It becomes the column of the next pivot.
  const double* column(Index j) {
    double* out = columns_ + pending_ * height_;
    const Index m = m_;
    const Index stride = t_.stride;
    const double* entry = t_.data + j;
    const Pending pending(pending_, leads_ + j, width_, columns_, height_);
    Index i = 0;
    for (; i + kWidth <= m; i += kWidth, entry += kWidth * stride) {
      store(out + i, gather([&](Index k) { return entry[k * stride]; }) - pending.at(i));
    }
    for (; i < height_; i += kWidth, entry += kWidth * stride) {
      const Vector v = gather([&](Index k) { return i + k < m ? entry[k * stride] : 0.0; });
      store(out + i, v - pending.at(i));
    }
    return out;
  }

  // Eliminates with the last row and column that were read, which cross in row i.
  void pivot(Index i, Index n) {
    double* lead = leads_ + pending_ * width_;
    const double inverse = 1.0 / columns_[pending_ * height_ + i];
    double* entries = t_.data + i * t_.stride;
    for (Index j = 0; j < n; j += kWidth) {
      store(lead + j, inverse * load(lead + j));
      store(entries + j, Vector{});
    }
    for (int q = 0; q < kDepth; ++q) columns_[q * height_ + i] = 0.0;
    columns_[pending_ * height_ + i] = -1.0;
    if (++pending_ < kDepth) return;
    apply<kWidth == 8 ? 4 : 2>(0, n);
    pending_ = 0;
  }

  void clear(Index i, Index n) {
    for (Index j = 0; j < n; j += kWidth) store(t_.data + i * t_.stride + j, Vector{});
    for (int q = 0; q < kDepth; ++q) columns_[q * height_ + i] = 0.0;
  }

 private:
  // A sum of the pending rows or columns. Absent ones count with a factor of zero, which is
  // cheaper than a loop of unpredictable length.
  struct Pending {
    Pending(int count, const double* from, Index step, const double* first, Index gap)
        : lines(first), stride(gap) {
      for (int q = 0; q + 1 < kDepth; ++q) factors[q] = from[q * step] * (q < count ? 1.0 : 0.0);
    }
    [[nodiscard]] Vector at(Index k) const {
      Vector sum = factors[0] * load(lines + k);
      for (int q = 1; q + 1 < kDepth; ++q) sum += factors[q] * load(lines + q * stride + k);
      return sum;
    }
    double factors[kDepth - 1] = {};
    const double* lines;
    Index stride;
  };

  template <int Vectors>
  void apply(Index from, Index n) {
    const Index m = m_;
    const Index stride = t_.stride;
    const Index height = height_;
    const double* columns = columns_;
    for (; from + Index{Vectors - 1} * kWidth < n; from += Index{Vectors} * kWidth) {
      Vector lead[kDepth][Vectors];
#pragma GCC unroll 4
      for (Index q = 0; q < kDepth; ++q) {
#pragma GCC unroll 4
        for (Index v = 0; v < Vectors; ++v)
          lead[q][v] = load(leads_ + q * width_ + from + v * kWidth);
      }
      double* row = t_.data + from;
      for (Index i = 0; i < m; ++i, row += stride) {
        double factor[kDepth];
#pragma GCC unroll 4
        for (Index q = 0; q < kDepth; ++q) factor[q] = columns[q * height + i];
#pragma GCC unroll 4
        for (Index v = 0; v < Vectors; ++v) {
          Vector x = load(row + v * kWidth);
#pragma GCC unroll 4
          for (Index q = 0; q < kDepth; ++q) x -= factor[q] * lead[q][v];
          store(row + v * kWidth, x);
        }
      }
    }
    if constexpr (Vectors > 1) {
      if (from < n) apply<Vectors / 2>(from, n);
    }
  }

  Strided<double> t_;
  Index m_;
  Index height_;
  Index width_;
  double* columns_;
  double* leads_;
  int pending_ = 0;
};

inline void reduce(Strided<double> t, Index m, Index n, double* u, double* reals, Index* basic) {
  constexpr double dependent = 1e-13;  // a row this much reduced follows from the earlier ones
  // Symmetric clouds leave shares of exactly zero. They may pass it by this much, since a pivot on
  // rounding would wreck the table.
  constexpr double slack = 1e-9;
  const Index height = (m + 7) / 8 * 8;
  const Index width = (n + 7) / 8 * 8;
  double* share = reals;  // the factor of the basic point in each row
  double* size = share + height;
  double* open = size + height;  // one for each point outside the first basis
  Tableau tableau(t, m, height, width, open + width);
  for (Index j = 0; j < width; ++j) open[j] = j < n ? 1.0 : 0.0;
  for (Index i = 0; i < height; ++i) share[i] = 1.0;
  for (Index i = 0; i < m; ++i) {
    const double* row = t.data + i * t.stride;
    size[i] =
        __builtin_fabs(row[place_of_largest(n, [&](Index j) { return magnitude(load(row + j)); })]);
  }

  for (Index i = 0; i < m; ++i) {
    const double* row = tableau.row(i, n);
    const Index best =
        place_of_largest(n, [&](Index j) { return magnitude(load(row + j)) * load(open + j); });
    basic[i] = __builtin_fabs(row[best]) * open[best] > dependent * size[i] ? best : -1;
    if (basic[i] < 0) {
      tableau.clear(i, n);
      continue;
    }
    open[best] = 0.0;
    tableau.column(best);
    tableau.pivot(i, n);
  }

  for (Index j = n - 1; j >= 0; --j) {
    u[j] = 0.0;
    if (open[j] == 0.0) continue;
    const double* column = tableau.column(j);
    const Index leaving = place_of_largest(height, [&](Index i) {
      const Vector fall = -load(column + i);
      return (fall > 0 ? fall : Vector{}) / (load(share + i) + slack);
    });
    const bool swaps = share[leaving] + slack + column[leaving] < 0.0;
    const double step = swaps ? -share[leaving] / column[leaving] : 1.0;
    for (Index i = 0; i < height; i += kWidth) {
      const Vector moved = load(share + i) + step * load(column + i);
      store(share + i, moved > 0 ? moved : Vector{});
    }
    if (!swaps) continue;
    basic[leaving] = j;
    share[leaving] = 1.0 - step;
    tableau.row(leaving, j);
    tableau.pivot(leaving, j);
  }
  for (Index i = 0; i < m; ++i) {
    if (basic[i] >= 0) u[basic[i]] = share[i];
  }
}

}  // namespace
}  // namespace dgpc::detail
