#include "graph/removable.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

namespace dgpc::detail {
namespace {

// Coefficients that agree this well differ only by the rounding of a user's constants.
constexpr double kSameCoefficient = 1e-13;

// A node written as scale * (u * f(u) / u)^power.
struct Zero {
  double scale;
  Vanishing f;
  int u;
  double power = 1.0;
};

// For c * g(a) + offset.
std::optional<Zero> shifted_zero(Graph& graph, const Node& sum) {
  const auto [id, c] = sum.terms[0];
  const Op op = graph[id].op;
  if (op != Op::exp && op != Op::cos && op != Op::cosh) return {};
  const int a = graph[id].terms[0].node;
  const double ratio = -c / sum.value;
  if (op == Op::exp) {
    if (!(ratio > 0) || !std::isfinite(ratio)) return {};
    return Zero{-sum.value, Vanishing::expm1, graph.sum({{a, 1.0}}, std::log(ratio))};
  }
  if (ratio != 1.0) return {};
  if (op == Op::cos) return Zero{-2 * c, Vanishing::sin, graph.scaled(a, 0.5), 2.0};
  return Zero{2 * c, Vanishing::sinh, graph.scaled(a, 0.5), 2.0};
}

std::optional<Zero> zero_of(Graph& graph, int id) {
  const Node node = graph[id];  // a copy: the graph grows below
  if (node.terms.size() != 1) return {};
  const int a = node.terms[0].node;
  switch (node.op) {
    case Op::expm1:
      return Zero{1.0, Vanishing::expm1, a};
    case Op::sin:
      return Zero{1.0, Vanishing::sin, a};
    case Op::sinh:
      return Zero{1.0, Vanishing::sinh, a};
    case Op::tanh:
      return Zero{1.0, Vanishing::tanh, a};
    case Op::atan:
      return Zero{1.0, Vanishing::atan, a};
    case Op::erf:
      return Zero{1.0, Vanishing::erf, a};
    case Op::log1p:
      return Zero{1.0, Vanishing::log1p, a};
    case Op::log:
      return Zero{1.0, Vanishing::log1p, graph.sum({{a, 1.0}}, -1.0)};
    case Op::sum:
      return shifted_zero(graph, node);
    default:
      return {};
  }
}

// The number r with a = r b, or 0 if there is none.
double ratio_of(const Graph& graph, int a, int b) {
  if (a == b) return 1.0;
  const Node& x = graph[a];
  const Node& y = graph[b];
  if (x.op != Op::sum || y.op != Op::sum || x.terms.size() != y.terms.size()) return 0.0;
  const double ratio = x.terms[0].weight / y.terms[0].weight;
  const auto agree = [&](double p, double q) {
    return std::abs(p - ratio * q) <= kSameCoefficient * std::abs(p);
  };
  const auto same = [&](Term p, Term q) { return p.node == q.node && agree(p.weight, q.weight); };
  return agree(x.value, y.value) && std::ranges::equal(x.terms, y.terms, same) ? ratio : 0.0;
}

// A node as a product, whose first factor may be a constant.
std::vector<Term> factors_of(Graph& graph, int id, double exponent) {
  std::vector<Term> factors;
  if (const Node& node = graph[id];
      node.op == Op::sum && node.value == 0 && node.terms.size() == 1) {
    const Term multiple = node.terms[0];
    factors.push_back({graph.constant(multiple.weight), exponent});
    id = multiple.node;
  }
  if (graph[id].op != Op::product) factors.push_back({id, exponent});
  if (graph[id].op == Op::product) {
    for (const Term& term : graph[id].terms) factors.push_back({term.node, term.weight * exponent});
  }
  return factors;
}

// One factor of the product, and the factors that it may be replaced by. A `root` among those is
// one that makes it vanish.
struct Opening {
  std::vector<Term> roots;
  std::vector<Term> others;
};

Opening opened(Graph& graph, Term factor) {
  const std::optional<Zero> zero =
      is_whole(factor.weight) ? zero_of(graph, factor.node) : std::nullopt;
  if (!zero) return {{factor}, {}};
  const double exponent = factor.weight * zero->power;
  Opening opening{{},
                  {{graph.constant(zero->scale), factor.weight},
                   {graph.divided(static_cast<int>(zero->f), zero->u), exponent}}};
  for (const Term& part : factors_of(graph, zero->u, exponent)) {
    const bool vanishes = !graph.is_constant(part.node) && part.weight * exponent > 0;
    (vanishes ? opening.roots : opening.others).push_back(part);
  }
  return opening;
}

// Writes a root of `above` as a multiple of a root of `below`, if it is one.
bool align(Graph& graph, Opening& above, const Opening& below) {
  for (Term& top : above.roots) {
    for (const Term& bottom : below.roots) {
      const double ratio = ratio_of(graph, top.node, bottom.node);
      if (ratio == 0.0 || (ratio < 0 && !is_whole(top.weight))) continue;
      above.others.push_back({graph.constant(ratio), top.weight});
      top.node = bottom.node;
      return true;
    }
  }
  return false;
}

}  // namespace

bool log_may_reach_zero(const Graph& graph, const std::vector<int>& roots, int argument) {
  const Node& node = graph[argument];
  if (!node.random) return true;
  const bool is_multiple = node.op == Op::sum && node.value == 0.0 && node.terms.size() == 1;
  const int base = is_multiple ? node.terms[0].node : argument;
  const auto is_log = [&](int id) {
    return graph[id].op == Op::log && graph[id].terms[0].node == argument;
  };
  bool is_used = false;
  for (const int id : graph.reachable(roots)) {
    const std::vector<Term>& terms = graph[id].terms;
    if (std::ranges::none_of(terms, is_log, &Term::node)) continue;
    is_used = true;
    const auto vanishes = [&](const Term& t) { return t.node == base && t.weight > 0; };
    if (graph[id].op != Op::product || std::ranges::none_of(terms, vanishes)) return false;
  }
  return is_used && std::ranges::none_of(roots, is_log);
}

bool cancel_common_zeros(Graph& graph, std::vector<Term>& factors) {
  for (std::size_t i = 0; i < factors.size(); ++i) {
    if (factors[i].weight > 0) continue;
    for (std::size_t j = 0; j < factors.size(); ++j) {
      if (factors[j].weight < 0) continue;
      const Opening below = opened(graph, factors[i]);
      Opening above = opened(graph, factors[j]);
      if (!align(graph, above, below)) continue;
      factors[i].weight = factors[j].weight = 0.0;
      for (const auto& parts : {above.roots, above.others, below.roots, below.others}) {
        factors.insert(factors.end(), parts.begin(), parts.end());
      }
      return true;
    }
  }
  return false;
}

}  // namespace dgpc::detail
