// The elementary operations, shared by the graph, its programs and the kernels.
#pragma once

namespace dgpc::detail {

enum class Op : int {
  constant,
  time,
  variable,
  sum,
  product,
  power,  // in programs only; the graph keeps exponents in its products
  exp,
  log,
  sin,
  cos,
  atan,
  sinh,
  cosh,
  tanh,
  abs,
  sign,
  min,
  max,
};

// An operand, with its coefficient in a sum or its exponent in a product.
struct Term {
  int node;
  double weight;
};

// out = op(a, b). A sum is `value` plus the program's terms a to b, and a power is a^value.
struct Instruction {
  Op op;
  int out;
  int a;
  int b;
  double value;
  bool random;  // false if it depends on time alone
};

// Roots and logarithms clamp their argument here; DomainWatch judges how far it went below.
constexpr double kDomainFloor = 1e-200;

// Static, so that each kernel level has its own copy.
static inline double apply(Op op, double exponent, double a, double b) {
  const double clamped = a < kDomainFloor ? kDomainFloor : a;
  switch (op) {
    case Op::product:
      return a * b;
    case Op::power:
      if (exponent == 0.5) return __builtin_sqrt(clamped);
      if (exponent == -0.5) return 1.0 / __builtin_sqrt(clamped);
      if (exponent == -2.0) return 1.0 / (a * a);
      return __builtin_pow(exponent == __builtin_floor(exponent) ? a : clamped, exponent);
    case Op::exp:
      return __builtin_exp(a);
    case Op::log:
      return __builtin_log(clamped);
    case Op::sin:
      return __builtin_sin(a);
    case Op::cos:
      return __builtin_cos(a);
    case Op::atan:
      return __builtin_atan(a);
    case Op::sinh:
      return __builtin_sinh(a);
    case Op::cosh:
      return __builtin_cosh(a);
    case Op::tanh:
      return __builtin_tanh(a);
    case Op::abs:
      return __builtin_fabs(a);
    case Op::sign:
      return static_cast<double>(static_cast<int>(a > 0) - static_cast<int>(a < 0));
    case Op::min:
      return b < a ? b : a;
    case Op::max:
      return b > a ? b : a;
    default:
      return a;
  }
}

}  // namespace dgpc::detail
