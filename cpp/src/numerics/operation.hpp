// The elementary operations, shared by the graph, its programs and the kernels.
#pragma once

#include "numerics/divided.hpp"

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
  erf,
  asin,
  asinh,
  expm1,
  log1p,
  divided,  // f(a) / a or a derivative of it, as divided.hpp describes
  // The operations from here on have kinks or jumps.
  abs,
  sign,
  min,
  max,
  step,  // 1 if a > 0, else 0
  floor,
  atan2,
  gate,  // b where a is not 0, and 0 elsewhere even if b is not finite there
  table,
};

static constexpr bool is_binary(Op op) {
  return op == Op::min || op == Op::max || op == Op::atan2 || op == Op::gate;
}

// Values at increasing times. The first and the last go on beyond the ends.
struct TableView {
  const double* times = nullptr;
  const double* values = nullptr;
  int rows = 0;
  bool held = false;  // each value holds until the next time; otherwise the table is linear
};

static inline double look_up(const TableView& table, double a) {
  if (!(a > table.times[0])) return a <= table.times[0] ? table.values[0] : a;
  int row = 0;  // the last whose time is not after a
  for (int count = table.rows; count > 1; count -= count / 2) {
    row += table.times[row + count / 2] <= a ? count / 2 : 0;
  }
  if (table.held || row + 1 == table.rows) return table.values[row];
  const double share = (a - table.times[row]) / (table.times[row + 1] - table.times[row]);
  return table.values[row] + share * (table.values[row + 1] - table.values[row]);
}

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
  TableView table = {};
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
    case Op::erf:
      return __builtin_erf(a);
    case Op::asin:
      return __builtin_asin(a < -1 ? -1 : (a > 1 ? 1 : a));
    case Op::asinh:
      return __builtin_asinh(a);
    case Op::expm1:
      return __builtin_expm1(a);
    case Op::log1p:
      return a <= -1 ? __builtin_log(kDomainFloor) : __builtin_log1p(a);
    case Op::divided:
      return divided(static_cast<int>(exponent), a);
    case Op::step:
      return a > 0 ? 1.0 : 0.0;
    case Op::floor:
      return __builtin_floor(a);
    case Op::atan2:
      return __builtin_atan2(a, b);
    case Op::gate:
      return a != 0 ? b : 0.0;
    default:
      return a;
  }
}

static inline double apply(const Instruction& step, double a, double b) {
  return step.op == Op::table ? look_up(step.table, a) : apply(step.op, step.value, a, b);
}

}  // namespace dgpc::detail
