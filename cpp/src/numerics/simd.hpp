// Vectors of doubles for the kernels. Everything here has internal linkage; see kernels.hpp.
#pragma once

#include "numerics/kernels.hpp"

namespace dgpc::detail {
namespace {

#if defined(__AVX512F__)
constexpr int kWidth = 8;
#elif defined(__AVX2__)
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

template <int Width>
struct Pack {
  using Type [[gnu::vector_size(8 * Width)]] = double;
};

template <>
struct Pack<1> {
  using Type = double;
};

using Vector = Pack<kWidth>::Type;
using Bits [[gnu::vector_size(8 * kWidth)]] = unsigned long long;

template <class V = Vector>
inline V load(const double* from) {
  V v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
inline void store(double* to, V v) {
  __builtin_memcpy(to, &v, sizeof v);
}

inline Vector magnitude(Vector v) {
  return __builtin_bit_cast(Vector, __builtin_bit_cast(Bits, v) & (~0ULL >> 1U));
}

inline double total(Vector v) {
  double sum = 0.0;
  for (int i = 0; i < kWidth; ++i) sum += v[i];
  return sum;
}

}  // namespace
}  // namespace dgpc::detail
