// One level of the kernels. The build compiles this file once for each value of DGPC_LEVEL.
#include "numerics/kernel_functions.hpp"
#include "numerics/kernel_gemm.hpp"
#include "numerics/kernel_lattice.hpp"
#include "numerics/kernel_reduce.hpp"
#include "numerics/simd.hpp"

namespace dgpc::detail {
namespace {

void combine(double* out, const double* x, double scale, const double* y, Index n) {
  Index i = 0;
  for (; i + kWidth <= n; i += kWidth) store(out + i, load(x + i) + scale * load(y + i));
  for (; i < n; ++i) out[i] = x[i] + scale * y[i];
}

// Sums term(V{}, i) over i, where V is a vector in the bulk and a double at the end.
template <class Summand>
double sum(Index n, Summand term) {
  Vector even = {};
  Vector odd = {};
  Index i = 0;
  for (; i + Index{2} * kWidth <= n; i += Index{2} * kWidth) {
    even += term(Vector{}, i);
    odd += term(Vector{}, i + kWidth);
  }
  if (i + kWidth <= n) {
    even += term(Vector{}, i);
    i += kWidth;
  }
  double rest = 0.0;
  for (; i < n; ++i) rest += term(0.0, i);
  return total(even + odd) + rest;
}

double dot(const double* x, const double* y, Index n) {
  return sum(n, [=]<class V>(V, Index i) { return load<V>(x + i) * load<V>(y + i); });
}

double first_moment(const double* w, const double* x, double x0, Index n) {
  return sum(n, [=]<class V>(V, Index i) { return load<V>(w + i) * (load<V>(x + i) - x0); });
}

double cross_moment(const double* w, const double* x, double x0, const double* y, double y0,
                    Index n) {
  return sum(n, [=]<class V>(V, Index i) {
    return load<V>(w + i) * (load<V>(x + i) - x0) * (load<V>(y + i) - y0);
  });
}

void sweep(double* v, const double* rows, Index count, Index n) {
  for (Index r = 0; r < count; ++r, rows += n) combine(v, v, -dot(v, rows, n), rows, n);
}

void monomials(Strided<double> table, Index m, Index n, const int* parent, const int* variable,
               Strided<const double> points) {
  for (Index k = 1; k < m; ++k) {
    double* row = table.data + k * table.stride;
    const double* from = table.data + parent[k] * table.stride;
    const double* x = points.data + variable[k] * points.stride;
    for (Index j = 0; j < n; j += kWidth) store(row + j, load(from + j) * load(x + j));
  }
}

void evaluate(const Instruction* code, Index count, const Term* terms, const double* inputs,
              Index input_count, double* work, Index lanes) {
  constexpr Index kRun = 4;  // vectors, which stay in registers
  const auto slot = [=](Index s) {
    return s < input_count ? inputs + s * kLanes : work + (s - input_count) * kLanes;
  };
  for (const Instruction* step = code; step != code + count; ++step) {
    double* out = work + (step->out - input_count) * kLanes;
    if (step->op == Op::sum) {
      for (Index from = 0; from < lanes; from += kRun * kWidth) {
        Vector sums[kRun];
        for (Vector& v : sums) v = Vector{} + step->value;
        for (const Term* t = terms + step->a; t != terms + step->b; ++t) {
          const double* x = slot(t->node) + from;
          for (Index v = 0; v < kRun; ++v) sums[v] += t->weight * load(x + v * kWidth);
        }
        for (Index v = 0; v < kRun; ++v) store(out + from + v * kWidth, sums[v]);
      }
      continue;
    }
    const double* a = slot(step->a);
    const double* b = slot(step->b);
    if (step->op == Op::product) {
      for (Index from = 0; from < lanes; from += kRun * kWidth) {
        for (Index i = from; i < from + kRun * kWidth; i += kWidth) {
          store(out + i, load(a + i) * load(b + i));
        }
      }
    } else if (step->random) {
      apply_function(*step, a, b, out, lanes);
    } else {
      const double value = apply(*step, *a, *b);
      for (Index i = 0; i < lanes; i += kWidth) store(out + i, Vector{} + value);
    }
  }
}

}  // namespace

#define DGPC_JOIN(a, b) a##b
#define DGPC_SYMBOL(level) DGPC_JOIN(kernels_, level)
#define DGPC_QUOTE(text) #text
#define DGPC_NAME(level) DGPC_QUOTE(level)

extern const Kernels DGPC_SYMBOL(DGPC_LEVEL);
const Kernels DGPC_SYMBOL(DGPC_LEVEL) = {DGPC_NAME(DGPC_LEVEL),
                                         gemm,
                                         combine,
                                         dot,
                                         first_moment,
                                         cross_moment,
                                         sweep,
                                         evaluate,
                                         monomials,
                                         reduce,
                                         spread,
                                         filter<>,
                                         select,
                                         range};

}  // namespace dgpc::detail
