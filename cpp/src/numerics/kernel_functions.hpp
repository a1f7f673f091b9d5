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

inline void apply_function(const Instruction& step, const double* a, const double* b, double* out,
                           Index lanes) {
  const Op op = step.op;
  if (op == Op::power && step.value == 0.5) {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(Op::power, 0.5, a[i], 0.0);
  } else if (op == Op::power && step.value == -1.0) {
    for (Index i = 0; i < lanes; ++i) out[i] = 1.0 / a[i];
  } else if (op == Op::abs) {
    for (Index i = 0; i < lanes; i += kWidth) store(out + i, magnitude(load(a + i)));
  } else if (op == Op::max) {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(Op::max, 0.0, a[i], b[i]);
  } else if (op == Op::sin || op == Op::cos) {
    const double shift = op == Op::cos ? 0.5 : 0.0;
    apply_by_vectors(op, a, out, lanes, [=](Vector x) { return sine(x, shift); });
  } else if (op == Op::exp) {
    apply_by_vectors(op, a, out, lanes, [](Vector x) { return exponential(x, 0.0); });
  } else if (op == Op::sinh) {
    apply_by_vectors(op, a, out, lanes, [](Vector x) { return hyperbolic_sine(x); });
  } else if (op == Op::cosh) {
    apply_by_vectors(op, a, out, lanes, [](Vector x) { return hyperbolic_cosine(x); });
  } else if (op == Op::tanh) {
    apply_by_vectors(op, a, out, lanes, [](Vector x) { return hyperbolic_tangent(x); });
  } else {
    for (Index i = 0; i < lanes; ++i) out[i] = apply(op, step.value, a[i], b[i]);
  }
}

}  // namespace
}  // namespace dgpc::detail
