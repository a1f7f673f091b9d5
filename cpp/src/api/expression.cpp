#include "dgpc/expression.hpp"

#include <numbers>

#include "api/access.hpp"
#include "numerics/checks.hpp"

namespace dgpc {

using detail::Access;
using detail::Graph;
using detail::Op;

Expr Access::expression(const std::shared_ptr<Graph>& graph, int node) {
  if (graph->is_constant(node)) return (*graph)[node].value;
  Expr result;
  result.graph_ = graph;
  result.node_ = node;
  return result;
}

int Access::node(const Expr& expression, Graph& graph) {
  if (!expression.graph_) return graph.constant(expression.value_);
  if (expression.graph_.get() != &graph) {
    throw ModelError(
        "an expression uses the states or the time of another Model; take them all from one");
  }
  return expression.node_;
}

namespace {

// Plain numbers go through a graph of their own, so that they meet the same checks.
template <class Build>
Expr combine(const Expr& a, const Expr& b, Build build) {
  std::shared_ptr<Graph> graph = Access::graph(a) ? Access::graph(a) : Access::graph(b);
  if (!graph) graph = std::make_shared<Graph>();
  const int left = Access::node(a, *graph);
  const int right = Access::node(b, *graph);
  return Access::expression(graph, build(*graph, left, right));
}

Expr function(Op op, const Expr& a, const Expr& b = 0.0) {
  return combine(a, b, [op](Graph& graph, int x, int y) { return graph.function(op, x, y); });
}

int power(Graph& graph, int base, int exponent) {
  if (!graph.is_constant(exponent)) return graph.raised(base, exponent);
  const double value = graph[exponent].value;
  if (base == Graph::kZero && value < 0.0) {
    throw ModelError("an expression divides by zero; check the constants in the divisor");
  }
  if (graph.is_constant(base) && graph[base].value < 0.0 && !detail::is_whole(value)) {
    throw ModelError("(" + detail::text(graph[base].value) + ")^" + detail::text(value) +
                     " is not a real number; check the constants in the base");
  }
  return graph.power(base, value);
}

}  // namespace

Expr operator+(const Expr& a, const Expr& b) {
  return combine(a, b, [](Graph& graph, int x, int y) { return graph.add(x, y); });
}

Expr operator-(const Expr& a, const Expr& b) {
  return combine(a, b, [](Graph& graph, int x, int y) { return graph.add(x, y, -1.0); });
}

Expr operator*(const Expr& a, const Expr& b) {
  return combine(a, b, [](Graph& graph, int x, int y) { return graph.multiply(x, y); });
}

Expr operator/(const Expr& a, const Expr& b) { return a * pow(b, -1.0); }
Expr operator-(const Expr& a) { return 0.0 - a; }

Expr pow(const Expr& base, const Expr& exponent) { return combine(base, exponent, power); }
Expr min(const Expr& a, const Expr& b) { return function(Op::min, a, b); }
Expr max(const Expr& a, const Expr& b) { return function(Op::max, a, b); }
Expr exp(const Expr& a) { return function(Op::exp, a); }
Expr log(const Expr& a) { return function(Op::log, a); }
Expr sqrt(const Expr& a) { return pow(a, 0.5); }
Expr sin(const Expr& a) { return function(Op::sin, a); }
Expr cos(const Expr& a) { return function(Op::cos, a); }
Expr tan(const Expr& a) { return sin(a) / cos(a); }
Expr atan(const Expr& a) { return function(Op::atan, a); }
Expr sinh(const Expr& a) { return function(Op::sinh, a); }
Expr cosh(const Expr& a) { return function(Op::cosh, a); }
Expr tanh(const Expr& a) { return function(Op::tanh, a); }
Expr abs(const Expr& a) { return function(Op::abs, a); }
Expr asin(const Expr& a) { return function(Op::asin, a); }
Expr acos(const Expr& a) { return std::numbers::pi / 2 - asin(a); }
Expr atan2(const Expr& y, const Expr& x) { return function(Op::atan2, y, x); }
Expr asinh(const Expr& a) { return function(Op::asinh, a); }
Expr acosh(const Expr& a) { return 2 * asinh(sqrt((a - 1) / 2)); }
Expr atanh(const Expr& a) { return (log1p(a) - log1p(-a)) / 2; }
Expr erf(const Expr& a) { return function(Op::erf, a); }
Expr log10(const Expr& a) { return log(a) / std::numbers::ln10; }
Expr log2(const Expr& a) { return log(a) / std::numbers::ln2; }
Expr expm1(const Expr& a) { return function(Op::expm1, a); }
Expr log1p(const Expr& a) { return function(Op::log1p, a); }
Expr sign(const Expr& a) { return function(Op::sign, a); }
Expr floor(const Expr& a) { return function(Op::floor, a); }
Expr mod(const Expr& a, const Expr& b) { return a - b * floor(a / b); }

Expr operator>(const Expr& a, const Expr& b) { return function(Op::step, a - b); }
Expr operator<(const Expr& a, const Expr& b) { return b > a; }
Expr operator<=(const Expr& a, const Expr& b) { return 1 - (a > b); }
Expr operator>=(const Expr& a, const Expr& b) { return 1 - (b > a); }

Expr where(const Expr& condition, const Expr& a, const Expr& b) {
  const Expr holds = function(Op::gate, condition, 1.0);
  return function(Op::gate, holds, a) + function(Op::gate, 1 - holds, b);
}

Expr table(const std::vector<double>& times, const std::vector<double>& values, const Expr& at,
           Between between) {
  return combine(at, 0.0, [&](Graph& graph, int x, int /*unused*/) {
    return graph.look_up(graph.add_table({times, values, between == Between::held}), x);
  });
}

}  // namespace dgpc
