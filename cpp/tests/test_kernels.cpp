// The kernels of the level that DGPC_SIMD picks, against plain loops.
#include <array>
#include <cstdlib>
#include <numbers>

#include "check.hpp"
#include "graph/program.hpp"
#include "numerics/gauss.hpp"

namespace {

using namespace dgpc::detail;

// Values in (-1, 1) without a pattern. The storage is exact, so a sanitizer sees any overrun.
Matrix scattered(Index rows, Index columns, double seed) {
  Matrix result(rows, columns);
  for (Index i = 0; i < result.size(); ++i) {
    result.data()[i] = std::fmod(1e4 * std::sin(seed + 1.7 * static_cast<double>(i)), 1.0);
  }
  return result;
}

TEST(kernels, the_level_is_the_widest_allowed) {
  std::string level = "portable";
#ifdef __x86_64__
  const char* variable = std::getenv("DGPC_SIMD");
  const std::string cap = variable != nullptr ? variable : "avx512";
  if (cap != "portable" && __builtin_cpu_supports("avx2")) level = "avx2";
  if (cap == "avx512" && __builtin_cpu_supports("avx512vl")) level = "avx512";
#endif
  check::that(kernels().name == level);
}

void check_product(Index m, Index n, Index k, bool accumulate) {
  const Matrix a = scattered(m, k + 1, 1);
  const Matrix b = scattered(k, n, 2);
  const Matrix before = scattered(m, n + 3, 3);
  Matrix c = before;
  kernels().gemm(m, n, k, -0.5, a.in(), b.in(), c.out(), accumulate);
  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j < c.columns(); ++j) {
      double truth = accumulate || j >= n ? before[i][j] : 0.0;
      for (Index l = 0; l < k && j < n; ++l) truth -= 0.5 * a[i][l] * b[l][j];
      check::near(c[i][j], truth, 1e-12);
    }
  }
}

TEST(kernels, matrix_products_of_every_ragged_shape) {
  for (const Index m : {1, 2, 3, 5, 6, 8, 13}) {
    for (const Index n : {1, 2, 3, 4, 7, 8, 9, 16, 23, 31, 57}) {
      for (const Index k : {1, 6}) check_product(m, n, k, (m + n + k) % 2 == 0);
    }
  }
  check_product(9, 35, 600, false);
  check_product(9, 600, 35, true);
}

TEST(kernels, vector_operations_of_every_length) {
  for (Index n = 1; n < 40; ++n) {
    const Matrix v = scattered(3, n, 4);
    Buffer out(n);
    kernels().combine(out.data(), v[0], 3.0, v[1], n);
    double dot = 0.0;
    double moment = 0.0;
    for (Index i = 0; i < n; ++i) {
      check::near(out[i], v[0][i] + 3.0 * v[1][i], 1e-15);
      dot += v[0][i] * v[1][i];
      moment += v[2][i] * (v[0][i] - 0.1) * (v[1][i] + 0.2);
    }
    check::near(kernels().dot(v[0], v[1], n), dot, 1e-13);
    check::near(kernels().cross_moment(v[2], v[0], 0.1, v[1], -0.2, n), moment, 1e-13);
  }
}

TEST(kernels, sweeps_make_rows_orthonormal) {
  Matrix q = scattered(6, 21, 5);
  for (Index i = 0; i < q.rows(); ++i) {
    kernels().sweep(q[i], q[0], i, q.columns());
    scale(q[i], 1.0 / norm(q[i], q.columns()), q.columns());
    for (Index j = 0; j < i; ++j) check::near(kernels().dot(q[i], q[j], q.columns()), 0.0, 1e-13);
  }
}

TEST(kernels, programs_give_each_lane_its_value) {
  Graph g;
  const int x = g.variable(0, "x");
  const int root = g.power(g.function(Op::abs, x), 0.5);
  const int wave = g.multiply(g.function(Op::cos, g.time()), g.power(g.add(x, Graph::kOne, 2), -1));
  Evaluator evaluate(g, 1, {g.add(root, wave, 3), g.function(Op::max, x, g.power(x, 3)), x});
  const Matrix points = scattered(1, kLanes, 6);
  for (const Index lanes : {Index{1}, Index{13}, kLanes}) {
    const double t = 0.1 * static_cast<double>(lanes);
    const double* out = evaluate(points.data(), lanes, t);
    for (Index i = 0; i < lanes; ++i) {
      const double v = points[0][i];
      check::near(out[i], std::sqrt(std::abs(v)) + 3 * std::cos(t) / (v + 2), 1e-14);
      check::near(out[kLanes + i], std::max(v, v * v * v), 1e-15);
      check::that(out[2 * kLanes + i] == v);
    }
  }
}

TEST(kernels, elementary_functions_agree_with_the_c_library) {
  Graph g;
  const int x = g.variable(0, "x");
  Evaluator evaluate(g, 1,
                     {g.function(Op::sin, x), g.function(Op::cos, x), g.function(Op::exp, x),
                      g.function(Op::sinh, x), g.function(Op::cosh, x), g.function(Op::tanh, x)});
  for (const double size : {1e-200, 1e-9, 0.5, 2.0, 30.0, 299.0, 700.0}) {
    Matrix points = scattered(1, kLanes, size);
    scale(points.data(), size, kLanes);
    points[0][0] = std::numbers::pi * std::round(size) / 4;
    const double* out = evaluate(points.data(), kLanes, 0.0);
    for (Index i = 0; i < kLanes; ++i) {
      const double v = points[0][i];
      const std::array truths{std::sin(v),  std::cos(v),  std::exp(v),
                              std::sinh(v), std::cosh(v), std::tanh(v)};
      for (Index k = 0; k < std::ssize(truths); ++k) {
        check::near(out[k * kLanes + i], truths[k], 1e-15 * std::abs(truths[k]));
      }
    }
  }
}

TEST(kernels, reduction_keeps_moments_with_few_positive_weights) {
  constexpr Index m = 6;
  constexpr Index n = 45;
  const std::vector<int> parent{-1, 0, 0, 1, 1, 2};
  const std::vector<int> variable{0, 0, 1, 0, 1, 1};
  const Matrix points = scattered(2, padded(n), 7);
  Matrix table(m, padded(n));
  std::fill_n(table[0], n, 1.0);
  kernels().monomials(table.out(), m, n, parent.data(), variable.data(), points.in());
  const Matrix before = table;
  for (Index j = 0; j < n; ++j) check::near(table[4][j], points[0][j] * points[1][j], 1e-15);

  Buffer u(n);
  Buffer reals(6 * (m + n + 16));
  std::vector<Index> indices(m);
  kernels().reduce(table.out(), m, n, u.data(), reals.data(), indices.data());
  check::that(std::ranges::min(u) == 0.0 && std::ranges::count(u, 0.0) >= n - m);
  for (Index i = 0; i < m; ++i) {
    double change = 0.0;
    for (Index j = 0; j < n; ++j) change += before[i][j] * (u[j] - 1.0);
    check::near(change, 0.0, 1e-11);
  }
}

TEST(kernels, gauss_rules_are_exact_to_their_degree) {
  const auto moment = [](const Rule& rule, int power) {
    double sum = 0.0;
    for (int i = 0; i < count_of(rule.nodes); ++i) {
      sum += rule.weights[i] * std::pow(rule.nodes[i], power);
    }
    return sum;
  };
  check::near(moment(gauss_hermite(5), 8), 105.0, 1e-11);
  check::near(moment(gauss_legendre(32), 62), 1.0 / 63, 1e-14);
}

}  // namespace
