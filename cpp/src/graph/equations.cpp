#include "graph/equations.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>
#include <tuple>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {
namespace {

void tidy(Field& field) {
  std::erase_if(field, [](const Component& c) { return c.node == Graph::kZero; });
  std::ranges::sort(field, {}, &Component::variable);
}

int component(const Field& field, int variable) {
  const auto at = std::ranges::lower_bound(field, variable, {}, &Component::variable);
  return at != field.end() && at->variable == variable ? at->node : Graph::kZero;
}

// For each variable, the variables whose equations read it.
std::vector<std::vector<int>> readers(const Equations& equations) {
  std::vector<std::vector<int>> roots(equations.size());
  for (const auto& [variable, node] : equations.drift) roots[variable].push_back(node);
  for (const Field& noise : equations.noises) {
    for (const auto& [variable, node] : noise) roots[variable].push_back(node);
  }
  std::vector<std::vector<int>> result(equations.size());
  for (int i = 0; i < equations.size(); ++i) {
    for (const int read : equations.graph.variables_in(roots[i])) result[read].push_back(i);
  }
  return result;
}

std::vector<bool> downstream(const std::vector<std::vector<int>>& links, std::vector<bool> marked) {
  std::vector<int> open;
  for (int i = 0; i < count_of(marked); ++i) {
    if (marked[i]) open.push_back(i);
  }
  while (!open.empty()) {
    const int from = open.back();
    open.pop_back();
    for (const int to : links[from]) {
      if (!marked[to]) open.push_back(to);
      marked[to] = true;
    }
  }
  return marked;
}

}  // namespace

std::vector<int> Equations::roots() const {
  std::vector<int> all = nodes_of(drift);
  const std::vector<int> others = noise_roots();
  all.insert(all.end(), others.begin(), others.end());
  return all;
}

std::vector<int> Equations::noise_roots() const {
  std::vector<int> all;
  for (const Field& noise : noises) {
    for (const Component& c : noise) all.push_back(c.node);
  }
  return all;
}

std::vector<int> Equations::level_roots() const {
  std::vector<int> all;
  all.reserve(boundaries.size());
  for (const Boundary& boundary : boundaries) all.push_back(boundary.level);
  return all;
}

int Equations::absorbing() const {
  return static_cast<int>(std::ranges::count_if(boundaries, &Boundary::absorbs));
}

bool Equations::is_additive(int noise) const {
  return std::ranges::none_of(noises[noise], [&](Component c) { return graph[c.node].random; });
}

Equations tidied(const Equations& equations) {
  Equations result = equations;
  tidy(result.drift);
  result.noises.clear();
  result.noise_names.clear();
  std::vector<int> order(equations.noises.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int j) { return equations.noise_names[j]; });
  for (const int j : order) {
    Field noise = equations.noises[j];
    tidy(noise);
    if (noise.empty()) continue;
    result.noises.push_back(noise);
    result.noise_names.push_back(equations.noise_names[j]);
  }
  return result;
}

void substitute(Equations& equations, const std::vector<int>& formulas) {
  Graph& graph = equations.graph;
  std::vector<int> moved(graph.size());
  std::vector<int> roots = equations.roots();
  std::ranges::copy(equations.level_roots(), std::back_inserter(roots));
  std::ranges::copy(equations.watched, std::back_inserter(roots));
  for (const int id : graph.reachable(roots)) {
    moved[id] = id;
    if (graph[id].op == Op::variable) {
      const int formula = formulas[static_cast<int>(graph[id].value)];
      if (formula >= 0) moved[id] = formula;
    }
    std::vector<Term> operands = graph[id].terms;
    if (std::ranges::all_of(operands, [&](Term t) { return moved[t.node] == t.node; })) continue;
    for (Term& operand : operands) operand.node = moved[operand.node];
    try {
      moved[id] = graph.with_operands(id, operands);
    } catch (const ModelError&) {
      // A constant lies outside a domain. That part keeps its variables, so that a gate can still
      // switch it off, or a run can report it with their names.
      moved[id] = id;
    }
  }
  for (Component& c : equations.drift) c.node = moved[c.node];
  for (Field& noise : equations.noises) {
    for (Component& c : noise) c.node = moved[c.node];
  }
  for (Boundary& boundary : equations.boundaries) boundary.level = moved[boundary.level];
  for (int& node : equations.watched) node = moved[node];
}

Equations with_values(Equations equations, const std::vector<double>& values) {
  std::vector<int> formulas(equations.size(), -1);
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isnan(values[i])) formulas[i] = equations.graph.constant(values[i]);
  }
  substitute(equations, formulas);
  return equations;
}

std::vector<int> dense(const Field& field, int size) {
  std::vector<int> nodes(size, Graph::kZero);
  for (const auto& [variable, node] : field) nodes[variable] = node;
  return nodes;
}

Field converted_drift(Equations& equations, const std::vector<bool>& ito) {
  Field drift = equations.drift;
  for (int j = 0; j < count_of(equations.noises); ++j) {
    if (ito[j] != equations.stratonovich) continue;
    const Field bend = derivative_along(equations.graph, equations.noises[j], equations.noises[j]);
    drift = add_fields(equations.graph, drift, bend, ito[j] ? 0.5 : -0.5);
  }
  return drift;
}

Field dropped_mode_correction(Equations& equations, const Field& drift) {
  Graph& graph = equations.graph;
  Field total;
  for (const Field& noise : equations.noises) {
    total = add_fields(graph, total, bracket(graph, noise, bracket(graph, noise, drift)), 0.5);
  }
  return total;
}

int rate_of(Graph& graph, const Field& field) {
  const std::vector<Field> rows = gradients(graph, nodes_of(field));
  const Field none;
  const auto row_of = [&](int variable) -> const Field& {
    const auto at = std::ranges::lower_bound(field, variable, {}, &Component::variable);
    return at != field.end() && at->variable == variable ? rows[at - field.begin()] : none;
  };
  const auto root = [&](int product, double order) {
    return Term{graph.power(graph.function(Op::abs, product), 1.0 / order), 1.0};
  };
  int rate = Graph::kZero;
  for (const Component& equation : field) {
    const int i = equation.variable;
    std::vector<Term> cycles{root(component(row_of(i), i), 1)};
    for (const auto& [j, ij] : row_of(i)) {
      const int ji = component(row_of(j), i);
      if (j != i && ji != Graph::kZero) cycles.push_back(root(graph.multiply(ij, ji), 2));
    }
    const bool has_pairs = cycles.size() > 1;
    for (const auto& [j, ij] : has_pairs ? none : row_of(i)) {
      for (const auto& [k, jk] : j == i ? none : row_of(j)) {
        const int ki = component(row_of(k), i);
        if (ki != Graph::kZero)
          cycles.push_back(root(graph.product({{ij, 1}, {jk, 1}, {ki, 1}}), 3));
      }
    }
    rate = graph.function(Op::max, rate, graph.sum(cycles));
  }
  return rate;
}

bool noises_interact(const Equations& equations, int a, int b) {
  const auto reads_from = [&](int reader, int mover) {
    if (equations.is_additive(reader)) return false;
    return std::ranges::any_of(
        equations.graph.variables_in(nodes_of(equations.noises[reader])),
        [&](int variable) { return component(equations.noises[mover], variable) != Graph::kZero; });
  };
  return reads_from(a, b) || reads_from(b, a);
}

bool noises_commute(Equations& equations) {
  for (int a = 0; a < count_of(equations.noises); ++a) {
    for (int b = 0; b < a; ++b) {
      if (noises_interact(equations, a, b) &&
          !bracket(equations.graph, equations.noises[a], equations.noises[b]).empty()) {
        return false;
      }
    }
  }
  return true;
}

std::vector<int> driven_first(const Equations& equations) {
  const int n = equations.size();
  const std::vector<std::vector<int>> links = readers(equations);
  std::vector<Index> influence(n);
  for (int i = 0; i < n; ++i) {
    std::vector<bool> marked(n);
    marked[i] = true;
    influence[i] = std::ranges::count(downstream(links, marked), true);
  }
  // Among variables that all drive each other, one whose own equation is nearer to linear has the
  // lighter tails and goes later. The size of its coefficients is the evidence at hand.
  std::vector<double> nonlinearity(n);
  for (const auto& [variable, node] : equations.drift) {
    const Node& drift = equations.graph[node];
    if (drift.op == Op::product) nonlinearity[variable] = 1.0;
    if (drift.op != Op::sum) continue;
    for (const Term& term : drift.terms) {
      const Node& part = equations.graph[term.node];
      if (part.random && part.op != Op::variable) nonlinearity[variable] += std::abs(term.weight);
    }
  }
  std::vector<int> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int i) {
    return std::tuple(influence[i], -nonlinearity[i], equations.names[i]);
  });
  return order;
}

std::vector<bool> spread_randomness(const Equations& equations, std::vector<bool> random) {
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) random[c.variable] = true;
  }
  return downstream(readers(equations), random);
}

}  // namespace dgpc::detail
