#include "graph/derivative.hpp"

#include <map>
#include <unordered_map>

namespace dgpc::detail {
namespace {

// The derivative of a node other than a sum with respect to its operand number `which`.
int partial(Graph& g, int id, std::size_t which) {
  const Op op = g[id].op;
  std::vector<Term> operands = g[id].terms;  // a copy: the graph grows below
  const int a = operands[which].node;
  switch (op) {
    case Op::product: {
      const double exponent = operands[which].weight;
      operands[which].weight -= 1.0;
      return g.scaled(g.product(operands), exponent);
    }
    case Op::exp:
      return id;
    case Op::log:
      return g.power(a, -1.0);
    case Op::sin:
      return g.function(Op::cos, a);
    case Op::cos:
      return g.scaled(g.function(Op::sin, a), -1.0);
    case Op::atan:
      return g.power(g.add(Graph::kOne, g.power(a, 2.0)), -1.0);
    case Op::sinh:
      return g.function(Op::cosh, a);
    case Op::cosh:
      return g.function(Op::sinh, a);
    case Op::tanh:
      return g.add(Graph::kOne, g.power(id, 2.0), -1.0);
    case Op::erf:
      return g.scaled(g.function(Op::exp, g.scaled(g.power(a, 2.0), -1.0)), kErfSlope);
    case Op::asin:
      return g.power(g.add(Graph::kOne, g.power(a, 2.0), -1.0), -0.5);
    case Op::asinh:
      return g.power(g.add(Graph::kOne, g.power(a, 2.0)), -0.5);
    case Op::expm1:
      return g.function(Op::exp, a);
    case Op::log1p:
      return g.power(g.add(Graph::kOne, a), -1.0);
    case Op::divided:
      return g.divided(static_cast<int>(g[id].value) + kDividedOrder, a);
    case Op::atan2: {
      const int other = operands[1 - which].node;
      const int square = g.add(g.power(a, 2.0), g.power(other, 2.0));
      return g.scaled(g.product({{other, 1.0}, {square, -1.0}}), which == 0 ? 1.0 : -1.0);
    }
    case Op::table: {
      const auto table = static_cast<int>(g[id].value);
      return g.table(table)->held ? Graph::kZero : g.look_up(g.slopes_of(table), a);
    }
    case Op::abs:
      return g.function(Op::sign, a);
    case Op::min:
    case Op::max: {
      const int side = g.function(Op::sign, g.add(a, operands[1 - which].node, -1.0));
      return g.sum({{side, op == Op::max ? 0.5 : -0.5}}, 0.5);
    }
    default:
      return Graph::kZero;
  }
}

// Adds the chain rule's terms for one operand whose derivative is `inner`.
void chain(Graph& g, int id, std::size_t which, int inner, std::vector<Term>& terms) {
  const double weight = g[id].terms[which].weight;
  if (g[id].op == Op::sum) {
    terms.push_back({inner, weight});
    return;
  }
  if (g[id].op == Op::gate) {
    if (which == 1) terms.push_back({g.function(Op::gate, g[id].terms[0].node, inner), 1.0});
    return;
  }
  const int outer = partial(g, id, which);
  if (is_whole(weight) || g[inner].op != Op::sum) {
    terms.push_back({g.multiply(outer, inner), 1.0});
    return;
  }
  // Multiplying out lets the 1/sqrt(a) of a root cancel the sqrt(a) in each term of `inner`.
  const Node sum = g[inner];
  terms.push_back({outer, sum.value});
  for (const Term& term : sum.terms) terms.push_back({g.multiply(outer, term.node), term.weight});
}

Field collect(Graph& g, const std::map<int, std::vector<Term>>& terms) {
  Field field;
  for (const auto& [variable, parts] : terms) {
    const int node = g.sum(parts);
    if (node != Graph::kZero) field.push_back({variable, node});
  }
  return field;
}

// Forward differentiation in several directions at once. seed(variable) gives the derivatives of a
// variable, as a field over the directions, and `time` those of time.
template <class Seed>
std::vector<Field> differentiate(Graph& g, const std::vector<int>& functions, Seed seed,
                                 const Field& time = {}) {
  std::unordered_map<int, Field> known;
  for (const int id : g.reachable(functions)) {
    if (g[id].op == Op::variable) {
      known[id] = seed(static_cast<int>(g[id].value));
    } else if (g[id].op == Op::time) {
      known[id] = time;
    } else if (g[id].random || (g[id].timed && !time.empty())) {
      std::map<int, std::vector<Term>> terms;
      for (std::size_t which = 0; which < g[id].terms.size(); ++which) {
        for (const Component& inner : known[g[id].terms[which].node]) {
          chain(g, id, which, inner.node, terms[inner.variable]);
        }
      }
      known[id] = collect(g, terms);
    }
  }
  std::vector<Field> result;
  result.reserve(functions.size());
  for (const int function : functions) result.push_back(known[function]);
  return result;
}

std::vector<int> directional(Graph& graph, const Field& direction,
                             const std::vector<int>& functions, const Field& time) {
  std::unordered_map<int, Field> seeds;
  for (const auto& [variable, node] : direction) seeds[variable] = {{0, node}};
  std::vector<int> result;
  for (const Field& d : differentiate(graph, functions, [&](int v) { return seeds[v]; }, time)) {
    result.push_back(d.empty() ? Graph::kZero : d[0].node);
  }
  return result;
}

}  // namespace

std::vector<int> derivatives_along(Graph& graph, const Field& direction,
                                   const std::vector<int>& functions) {
  return directional(graph, direction, functions, {});
}

std::vector<int> rates_along(Graph& graph, const Field& drift, const std::vector<int>& functions) {
  return directional(graph, drift, functions, {{0, Graph::kOne}});
}

Field derivative_along(Graph& graph, const Field& direction, const Field& field) {
  Field result;
  if (direction.empty()) return result;
  const std::vector<int> nodes = derivatives_along(graph, direction, nodes_of(field));
  for (std::size_t i = 0; i < field.size(); ++i) {
    if (nodes[i] != Graph::kZero) result.push_back({field[i].variable, nodes[i]});
  }
  return result;
}

std::vector<Field> gradients(Graph& graph, const std::vector<int>& functions) {
  return differentiate(graph, functions, [](int v) { return Field{{v, Graph::kOne}}; });
}

Field add_fields(Graph& graph, const Field& a, const Field& b, double weight) {
  if (b.empty()) return a;
  std::map<int, std::vector<Term>> terms;
  for (const auto& [variable, node] : a) terms[variable].push_back({node, 1.0});
  for (const auto& [variable, node] : b) terms[variable].push_back({node, weight});
  return collect(graph, terms);
}

Field bracket(Graph& graph, const Field& a, const Field& b) {
  const Field forward = derivative_along(graph, a, b);
  return add_fields(graph, forward, derivative_along(graph, b, a), -1.0);
}

}  // namespace dgpc::detail
