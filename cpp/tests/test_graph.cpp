// Expressions and their derivatives, against the standard library and finite differences.
#include <cmath>

#include "api/access.hpp"
#include "check.hpp"
#include "graph/derivative.hpp"
#include "graph/program.hpp"

namespace {

using namespace dgpc::detail;
using dgpc::Expr;

constexpr double kX = 0.7;
constexpr double kY = -1.3;
constexpr double kT = 0.4;

struct Plane {
  dgpc::Model model;
  Expr x = model.state("x", 0.0);
  Expr y = model.state("y", 0.0);
  Graph& graph = *Access::graph(x);

  int node(const Expr& expression) { return Access::node(expression, graph); }

  [[nodiscard]] double value(int root) const {
    Buffer point(2 * kLanes, kX);
    std::fill_n(point.begin() + kLanes, kLanes, kY);
    return *Evaluator(graph, 2, {root})(point.data(), 1, kT);
  }
};

// Each formula serves for numbers and for expressions.
template <class T>
std::vector<T> formulas(const T& x, const T& y, const T& t) {
  using std::abs, std::atan, std::cos, std::cosh, std::exp, std::log, std::max, std::min, std::pow,
      std::sin, std::sinh, std::sqrt, std::tan, std::tanh;
  return {3 * x * x * y - y / 2 + t,     pow(x - y, 5) / (1 + y * y),
          pow(x, 1.5) + pow(y, -3),      pow(x, y) + pow(2, t * x),
          sqrt(x) * log(x - y),          exp(x * y) - sin(t * y),
          cos(x) * tan(y) + atan(x / y), sinh(x) / cosh(y) * tanh(x * y),
          abs(y) * x + sqrt(y * y),      min(x, y) + 2 * max(x, y * y),
          -x * sqrt(x) / sqrt(x)};
}

TEST(graph, values_and_gradients) {
  constexpr double h = 1e-5;
  Plane p;
  const std::vector<Expr> symbolic = formulas(p.x, p.y, p.model.time());
  for (std::size_t i = 0; i < symbolic.size(); ++i) {
    const auto at = [i](double dx, double dy) { return formulas(kX + dx, kY + dy, kT)[i]; };
    const int root = p.node(symbolic[i]);
    const std::vector<int> gradient = dense(gradients(p.graph, {root})[0], 2);
    const double by_x = (at(h, 0) - at(-h, 0)) / (2 * h);
    const double by_y = (at(0, h) - at(0, -h)) / (2 * h);
    check::near(p.value(root), at(0, 0), 1e-13);
    check::near(p.value(gradient[0]), by_x, 1e-7);
    check::near(p.value(gradient[1]), by_y, 1e-7);
    const Field turn{{0, p.node(p.y)}, {1, p.node(-p.x)}};
    check::near(p.value(derivatives_along(p.graph, turn, {root})[0]), kY * by_x - kX * by_y, 2e-7);
  }
}

TEST(graph, equal_expressions_are_one_node) {
  Plane p;
  Expr sum = p.y * p.x;
  sum += p.x;
  sum *= 4;
  sum /= 2;
  sum -= 2 * p.x;
  check::that(p.node(sum) == p.node(p.x * 2 * p.y));
  check::that(p.node(sin(p.x + p.y) - sin(p.y + p.x)) == Graph::kZero);
  check::that(p.node(dgpc::sqrt(4.0) * dgpc::max(0.5, -1.0)) == Graph::kOne);
}

TEST(graph, the_bracket_of_two_shears) {
  Plane p;
  const Field result = bracket(p.graph, {{0, p.node(p.y)}}, {{1, p.node(p.x)}});
  check::that(dense(result, 2) == std::vector{p.node(-p.x), p.node(p.y)});
}

}  // namespace
