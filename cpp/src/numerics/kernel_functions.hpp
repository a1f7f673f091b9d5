// The commonest elementary functions on whole vectors, to within a few units in the last place.
// Each takes arguments up to kLargestArgument in magnitude, and leaves the rest to the C library.
#pragma once

#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

constexpr double kLargestArgument = 300;
// Adding this rounds to a whole number, which is then in the last bits.
constexpr double kRounder = 0x1.8p52;

constexpr double inverse_factorial(int n) { return n < 2 ? 1.0 : inverse_factorial(n - 1) / n; }

// The sum of x^k / (First + k Step)! for k up to where that reaches Last.
template <int First, int Step, int Last>
inline Vector taylor(Vector x) {
  constexpr double coefficient = inverse_factorial(First);
  if constexpr (First >= Last) {
    return Vector{} + coefficient;
  } else {
    return coefficient + x * taylor<First + Step, Step, Last>(x);
  }
}

// sin(x + shift * pi), for a shift of 0 or 1/2.
inline Vector sine(Vector x, double shift) {
  const Vector rounded = (x * 0x1.45f306dc9c883p-2 + shift) + kRounder;
  const Vector turns = (rounded - kRounder) - shift;
  // The first two parts of pi are so short that their products are exact.
  const Vector r =
      x - turns * 0x1.921fb544p1 - turns * 0x1.0b4611a6p-33 - turns * 0x1.3198a2e037073p-68;
  const Vector square = r * r;
  const Vector value = r - r * square * taylor<3, 2, 21>(-square);
  return __builtin_bit_cast(
      Vector, __builtin_bit_cast(Bits, value) ^ (__builtin_bit_cast(Bits, rounded) << 63U));
}

// exp(x) - less, which keeps its digits where the two are close.
inline Vector exponential(Vector x, double less) {
  const Vector rounded = x * 0x1.71547652b82fep0 + kRounder;
  const Vector twos = rounded - kRounder;
  const Vector r = x - twos * 0x1.62e42feep-1 - twos * 0x1.a39ef35793c76p-33;
  const auto power = __builtin_bit_cast(Vector, (__builtin_bit_cast(Bits, rounded) + 1023U) << 52U);
  return (power - less) + power * r * taylor<1, 1, 13>(r);
}

inline Vector hyperbolic_tangent(Vector x) {
  const Vector e = exponential(2 * x, 1.0);
  return e / (e + 2);
}

inline Vector hyperbolic_sine(Vector x) {
  const Vector e = exponential(magnitude(x), 1.0);
  const Vector value = 0.5 * (e + e / (e + 1));
  return x < 0 ? -value : value;
}

inline Vector hyperbolic_cosine(Vector x) {
  const Vector e = exponential(x, 0.0);
  return 0.5 * (e + 1 / e);
}

// The rows are padded to whole vectors.
template <class Function>
void apply_by_vectors(Op op, const double* a, double* out, Index lanes, Function function) {
  Vector beyond = {};
  for (Index i = 0; i < lanes; i += kWidth) {
    const Vector x = load(a + i);
    beyond += magnitude(x) <= kLargestArgument ? Vector{} : Vector{} + 1;
    store(out + i, function(x));
  }
  for (Index i = total(beyond) > 0 ? 0 : lanes; i < lanes; ++i) {
    if (!(__builtin_fabs(a[i]) <= kLargestArgument)) out[i] = apply(op, 0.0, a[i], 0.0);
  }
}

template <class Function>
void map_vectors(const double* a, const double* b, double* out, Index lanes, Function function) {
  for (Index i = 0; i < lanes; i += kWidth) store(out + i, function(load(a + i), load(b + i)));
}

// The sum of x^k / (2k + First) for k from 0 until the divisor reaches 21.
template <int First>
inline Vector odd_series(Vector x) {
  if constexpr (First >= 21) {
    return Vector{} + 1.0 / First;
  } else {
    return 1.0 / First + x * odd_series<First + 2>(x);
  }
}

// With x = 2^e m and m within a factor sqrt(2) of 1, log x = e log 2 + 2 atanh((m - 1) / (m + 1)).
inline Vector logarithm(Vector x) {
  constexpr unsigned long long kOneBits = 1023ULL << 52U;
  constexpr unsigned long long kRootHalfBits = 0x3FE6A09E667F3BCDULL;
  const auto bits = __builtin_bit_cast(Bits, x < kDomainFloor ? Vector{} + kDomainFloor : x);
  const Bits biased = (bits + (kOneBits - kRootHalfBits)) >> 52U;
  const auto m = __builtin_bit_cast(Vector, bits - (biased << 52U) + kOneBits);
  const Vector e = __builtin_bit_cast(Vector, biased | (1075ULL << 52U)) - (0x1p52 + 1023);
  const Vector s = 2 * (m - 1) / (m + 1);
  const Vector square = 0.25 * s * s;
  const Vector value =
      e * 0x1.62e42feep-1 + (s + (s * square * odd_series<3>(square) + e * 0x1.a39ef35793c76p-33));
  return x < __builtin_inf() ? value : x;
}

// A real power is exp(p log a), whose relative error is about |p log a| units in the last place.
inline void raise(const double* a, double exponent, double* out, Index lanes) {
  constexpr double kLongestChain = 16;  // of multiplications
  if (exponent == 0.5) {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(Op::power, 0.5, a[i], 0.0);
  } else if (exponent == -0.5) {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(Op::power, -0.5, a[i], 0.0);
  } else if (exponent != __builtin_floor(exponent)) {
    double logs[kLanes];
    map_vectors(a, a, logs, lanes, [=](Vector x, Vector) { return exponent * logarithm(x); });
    apply_by_vectors(Op::exp, logs, out, lanes, [](Vector x) { return exponential(x, 0.0); });
  } else if (exponent < 0 && exponent >= -kLongestChain) {
    map_vectors(a, a, out, lanes, [count = static_cast<int>(-exponent)](Vector x, Vector) {
      Vector power = x;
      for (int k = 1; k < count; ++k) power *= x;
      return 1 / power;
    });
  } else {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(Op::power, exponent, a[i], 0.0);
  }
}

inline void apply_function(const Instruction& step, const double* a, const double* b, double* out,
                           Index lanes) {
  const auto bounded = [&](auto function) { apply_by_vectors(step.op, a, out, lanes, function); };
  const auto everywhere = [&](auto function) { map_vectors(a, b, out, lanes, function); };
  switch (step.op) {
    case Op::power:
      raise(a, step.value, out, lanes);
      break;
    case Op::log:
      everywhere([](Vector x, Vector) { return logarithm(x); });
      break;
    case Op::abs:
      everywhere([](Vector x, Vector) { return magnitude(x); });
      break;
    case Op::min:
      everywhere([](Vector x, Vector y) { return y < x ? y : x; });
      break;
    case Op::max:
      everywhere([](Vector x, Vector y) { return y > x ? y : x; });
      break;
    case Op::step:
      everywhere([](Vector x, Vector) { return x > 0 ? Vector{} + 1 : Vector{}; });
      break;
    case Op::sign:
      everywhere([](Vector x, Vector) {
        return x > 0 ? Vector{} + 1 : (x < 0 ? Vector{} - 1 : Vector{});
      });
      break;
    case Op::gate:
      everywhere([](Vector x, Vector y) { return x != 0 ? y : Vector{}; });
      break;
    case Op::sin:
    case Op::cos:
      bounded([shift = step.op == Op::cos ? 0.5 : 0.0](Vector x) { return sine(x, shift); });
      break;
    case Op::exp:
    case Op::expm1:
      bounded([less = step.op == Op::exp ? 0.0 : 1.0](Vector x) { return exponential(x, less); });
      break;
    case Op::sinh:
      bounded([](Vector x) { return hyperbolic_sine(x); });
      break;
    case Op::cosh:
      bounded([](Vector x) { return hyperbolic_cosine(x); });
      break;
    case Op::tanh:
      bounded([](Vector x) { return hyperbolic_tangent(x); });
      break;
    default:
      for (Index i = 0; i < lanes; ++i) out[i] = apply(step, a[i], b[i]);
  }
}

}  // namespace
}  // namespace dgpc::detail
