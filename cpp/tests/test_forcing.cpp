// Switches, tables, removable zeros, interval bounds and landmarks.
#include <array>
#include <cmath>
#include <numbers>
#include <random>

#include "api/access.hpp"
#include "check.hpp"
#include "graph/derivative.hpp"
#include "graph/forcing.hpp"
#include "graph/program.hpp"

namespace {

using namespace dgpc::detail;
using dgpc::Expr;

struct Timeline {
  dgpc::Model model;
  Expr x = model.state("x", 0.0);
  Expr t = model.time();
  Graph& graph = *Access::graph(x);

  int node(const Expr& expression) { return Access::node(expression, graph); }

  double at(const Expr& expression, double value, int derivatives = 0) {
    int root = node(expression);
    for (int k = 0; k < derivatives; ++k)
      root = derivatives_along(graph, {{0, Graph::kOne}}, {root})[0];
    const Buffer point(kLanes, value);
    return *Evaluator(graph, 1, {root})(point.data(), 1, value);
  }

  std::vector<double> marks(const Expr& drift, double end) {
    model.set_drift(x, drift);
    return landmarks(Access::setup(model, 1).equations, {NAN}, 0.0, end);
  }
};

template <class T>
std::vector<T> further_functions(const T& x) {
  using std::acos, std::acosh, std::asin, std::asinh, std::atan2, std::atanh, std::erf, std::expm1,
      std::floor, std::log10, std::log1p, std::log2;
  return {asin(x), acos(x),      atan2(x, x - 1), asinh(x), acosh(x + 2), atanh(x),
          erf(x),  log10(x + 1), log2(x + 1),     expm1(x), log1p(x),     x * floor(3 * x)};
}

TEST(graph, further_functions_and_their_slopes_are_right) {
  Timeline line;
  const std::vector<Expr> functions = further_functions(line.x);
  for (const double x : {-0.8, 0.45}) {
    for (std::size_t k = 0; k < functions.size(); ++k) {
      const double slope = (further_functions(x + 1e-6)[k] - further_functions(x - 1e-6)[k]) / 2e-6;
      check::near(line.at(functions[k], x), further_functions(x)[k], 1e-14);
      check::near(line.at(functions[k], x, 1), slope, 1e-8);
    }
  }
}

TEST(graph, switches_and_tables_take_the_right_side) {
  Timeline line;
  const Expr& x = line.x;
  check::that(line.at(where(x > 0, 1 / x, 7), 0.0) == 7 &&
              line.at(where(x > 0, 1 / x, 7), 0, 1) == 0);
  check::that(line.at(where(x >= 2, x * x, 0), 2.0, 1) == 4 && line.at(where(x, 1, 2), 0.25) == 1);
  check::that(line.at(mod(x, 8), -1.0) == 7 && line.at(sign(x) * (x <= -1), -1.0) == -1);
  const Expr linear = table({0, 1, 3}, {5, 7, 6}, x);
  const Expr held = table({0, 1, 3}, {5, 7, 6}, x, dgpc::Between::held);
  for (const auto& [at, value, slope, level] : std::vector<std::array<double, 4>>{
           {-2, 5, 0, 5}, {0.5, 6, 2, 5}, {1, 7, -0.5, 7}, {2, 6.5, -0.5, 7}, {9, 6, 0, 6}}) {
    check::that(line.at(linear, at) == value && line.at(linear, at, 1) == slope);
    check::that(line.at(held, at) == level && line.at(held, at, 1) == 0);
  }
  check::throws<dgpc::ModelError>("must increase", [&] { table({1, 1}, {0, 0}, x); });
  check::throws<dgpc::ModelError>("one value for each", [&] { table({1}, {}, x); });
}

TEST(graph, removable_zeros_have_their_taylor_coefficients) {
  Timeline line;
  const Expr& x = line.x;
  const Expr v = x + 25;
  const double c = kErfSlope;
  // Each quotient, with its value and first two derivatives at 0.
  const std::vector<std::pair<Expr, std::array<double, 3>>> cases{
      {0.1 * (25 - v) / (exp((25 - v) / 10) - 1), {1, 0.05, 1. / 600}},
      {sin(3 * x) / x, {3, 0, -9}},
      {(1 - exp(-2 * x)) / (4 * x), {0.5, -0.5, 2. / 3}},
      {tanh(x) / x, {1, 0, -2. / 3}},
      {(1 - cos(x)) / (x * x), {0.5, 0, -1. / 12}},
      {log(1 + x) / x, {1, -0.5, 2. / 3}},
      {atan(x) / sinh(x), {1, 0, -1}},
      {erf(x) / x, {c, 0, -2 * c / 3}}};
  for (const auto& [quotient, truths] : cases) {
    for (int n = 0; n < 3; ++n) {
      for (const double near : {0.0, 1e-14})
        check::near(line.at(quotient, near, n), truths[n], 1e-12);
    }
    for (int n = 0; n < 4; ++n) {
      for (const double at : {-0.6, 0.25, 3.0}) {  // 0.25 is where the series hands over
        const double slope =
            (line.at(quotient, at + 1e-5, n) - line.at(quotient, at - 1e-5, n)) / 2e-5;
        check::near(line.at(quotient, at, n + 1), slope, 1e-6 * (1 + std::abs(slope)));
      }
    }
  }
}

TEST(kernels, logarithms_and_powers_agree_with_the_c_library) {
  Timeline line;
  for (int k = -440; k <= 690; ++k) {
    const double x = std::exp(k == 0 ? 1e-9 : 1.003 * k);
    check::near(line.at(log(line.x), x), std::log(x), 5e-16 * std::abs(std::log(x)));
    for (const double p : {0.7, -0.5, -0.3}) {
      check::near(line.at(pow(line.x, p), x) / std::pow(x, p), 1.0, 5e-16 * (2 + std::abs(k)));
    }
  }
  check::that(std::isnan(line.at(log(line.x), NAN)) && std::isinf(line.at(log(line.x), INFINITY)));
  check::that(line.at(pow(line.x, -3), -2.0) == -0.125);
}

TEST(graph, bounds_hold_at_every_time) {
  Timeline line;
  const Expr& t = line.t;
  std::mt19937 bits(line.graph.size());
  std::uniform_real_distribution<double> uniform;
  for (const Expr& f : {sin(3 * t) * cos(t * t), exp(-t * t) / (1 + pow(t, 4)), pow(t, 3) - cosh(t),
                        atan2(sin(t), t), tanh(t) / t, sin(t) / t, sinh(t) / t, erf(t) / t,
                        atan(t) / t, max(mod(t, 2), abs(t)), table({-1, 0, 2}, {0, 3, 1}, t)}) {
    std::vector<int> roots{line.node(f)};
    for (int k = 0; k < 4; ++k) roots.push_back(rates_along(line.graph, {}, {roots.back()})[0]);
    Bounds bounds(line.graph, roots);
    Evaluator evaluate(line.graph, 1, roots);
    const Buffer point(kLanes, 0.0);
    for (int trial = 0; trial < 500; ++trial) {
      const double low = 12 * uniform(bits) - 6;
      const double width = 6 * std::pow(uniform(bits), 4);
      bounds.evaluate({low, low + width});
      const double* values = evaluate(point.data(), 1, low + width * uniform(bits));
      for (std::size_t k = 0; k < roots.size(); ++k) {
        const double value = values[k * kLanes];
        const double slack = 1e-10 * (1 + std::abs(value));
        check::that(bounds[k].low - slack <= value && value <= bounds[k].high + slack);
      }
    }
  }
}

TEST(graph, landmarks_hold_every_switch_and_resolve_every_period) {
  Timeline line;
  const std::vector<double> doses = line.marks(mod(line.t, 8) < 0.1, 720);
  check::that(doses.size() == 181);
  for (int k = 0; k < 181; ++k) check::near(doses[k], 4.0 * (k - k % 2) + 0.1 * (k % 2), 1e-11);
  const std::vector<double> mains = line.marks(sin(100 * std::numbers::pi * line.t), 100);
  check::that(mains.size() < 25'000);
  for (std::size_t k = 1; k < mains.size(); ++k) {
    check::that(mains[k] > mains[k - 1] &&
                (mains[k] - mains[k - 1]) * 100 * std::numbers::pi < 1.7);
  }
  check::throws<dgpc::ModelError>("so often", [&] { line.marks(floor(1e9 * line.t), 1); });
  check::throws<dgpc::SolverError>("at t = 5", [&] { line.marks(1 / (line.t - 5), 9); });
  check::throws<dgpc::SolverError>("at t = 0", [&] { line.marks(pow(line.t, -3), 9); });
}

TEST(stepper, fixed_steps_do_not_pass_over_a_dose_on_a_clock) {
  dgpc::Model model;
  const Expr x = model.state("x", 0.0);
  const Expr age = model.state("age", 10.0);
  model.set_drift(age, 2);
  model.set_drift(x, 1000 * (age > 12.6) * (age < 12.602));
  model.set_diffusion(x, "W", 0.1);
  dgpc::Galerkin method;
  method.dt = 0.5;
  check::near(dgpc::solve(model, {3.0}, method)[0].mean(0), 1.0, 1e-9);
}

}  // namespace
