// Storage for the kernels: aligned buffers, and row-major matrices that keep their capacity.
#pragma once

#include <algorithm>
#include <cmath>
#include <new>
#include <vector>

#include "numerics/kernels.hpp"

namespace dgpc::detail {

// Products stride across large tables, and would otherwise touch a new page at every row.
void prefer_large_pages(void* memory, std::size_t bytes);

template <class T>
struct CacheAligned {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};
  CacheAligned() = default;
  template <class U>
  explicit CacheAligned(const CacheAligned<U>& /*other*/) {}
  T* allocate(std::size_t n) {
    void* memory = ::operator new(n * sizeof(T), kAlignment);
    prefer_large_pages(memory, n * sizeof(T));
    return static_cast<T*>(memory);
  }
  void deallocate(T* p, std::size_t /*n*/) { ::operator delete(p, kAlignment); }
  bool operator==(const CacheAligned& /*other*/) const = default;
};

using Buffer = std::vector<double, CacheAligned<double>>;

// Rounds up to whole cache lines.
constexpr Index padded(Index n) { return (n + 7) / 8 * 8; }
// A row length of an odd number of cache lines, which keeps rows from evicting each other.
constexpr Index staggered(Index n) { return padded(n) / 16 * 16 + 8; }

template <class Container>
int count_of(const Container& items) {
  return static_cast<int>(items.size());
}

inline bool all_finite(const double* x, Index n) {
  return std::all_of(x, x + n, [](double v) { return std::isfinite(v); });
}

inline void scale(double* x, double factor, Index n) {
  for (Index i = 0; i < n; ++i) x[i] *= factor;
}

inline double norm(const double* x, Index n) { return std::sqrt(kernels().dot(x, x, n)); }

class Matrix {
 public:
  Matrix() = default;
  Matrix(Index rows, Index columns) : rows_(rows), columns_(columns), data_(rows * columns) {}

  // Keeps the leading values in memory order, so dropping or adding rows keeps the other rows.
  void reshape(Index rows, Index columns) {
    rows_ = rows;
    columns_ = columns;
    if (std::ssize(data_) < size()) data_.resize(size());
  }
  // The same, with a call of `pause` after each 32 MB, since fresh memory takes a second a
  // gigabyte.
  template <class Pause>
  void reshape(Index rows, Index columns, const Pause& pause) {
    constexpr Index piece = 4'000'000;
    data_.reserve(rows * columns);
    for (; std::ssize(data_) + piece < rows * columns; pause()) data_.resize(data_.size() + piece);
    reshape(rows, columns);
  }
  void zero(Index rows, Index columns) {
    reshape(rows, columns);
    std::fill_n(data(), size(), 0.0);
  }

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index columns() const { return columns_; }
  [[nodiscard]] Index size() const { return rows_ * columns_; }
  [[nodiscard]] double* data() { return data_.data(); }
  [[nodiscard]] const double* data() const { return data_.data(); }
  double* operator[](Index row) { return data() + row * columns_; }
  const double* operator[](Index row) const { return data() + row * columns_; }
  [[nodiscard]] Strided<const double> in(Index row = 0) const { return {(*this)[row], columns_}; }
  [[nodiscard]] Strided<double> out(Index row = 0) { return {(*this)[row], columns_}; }

 private:
  Index rows_ = 0;
  Index columns_ = 0;
  Buffer data_;
};

inline void transpose(const Matrix& from, Matrix& to) {
  to.reshape(from.columns(), from.rows());
  for (Index i = 0; i < from.rows(); ++i) {
    for (Index j = 0; j < from.columns(); ++j) to[j][i] = from[i][j];
  }
}

// Replaces an n x n block by its symmetric part, times `factor`.
inline void symmetrise(Strided<double> a, Index n, double factor = 1.0) {
  for (Index i = 0; i < n; ++i) {
    for (Index j = i; j < n; ++j) {
      double& upper = a.data[i * a.stride + j];
      double& lower = a.data[j * a.stride + i];
      upper = lower = 0.5 * factor * (upper + lower);
    }
  }
}

}  // namespace dgpc::detail
