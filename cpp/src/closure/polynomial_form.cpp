#include "closure/polynomial_form.hpp"

#include <array>
#include <cmath>
#include <unordered_map>
#include <utility>

#include "graph/domain.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {
namespace {

// Beyond these sizes the moment equations would be too many to solve, even if they closed.
constexpr int kHighestDegree = 16;
constexpr std::size_t kMostProducts = 20000;

// Turns nodes into polynomials whose coefficients are nodes. The square root of a polynomial
// becomes a further symbol, numbered after the variables, whose square is that polynomial.
class Expander {
 public:
  explicit Expander(PolynomialForm& form) : form_(form), graph_(form.graph) {}

  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] const std::map<int, Polynomial>& nonnegative() const { return nonnegative_; }

  // Nodes are expanded in increasing order, so that a deep expression needs no deep recursion.
  void expand(const std::vector<int>& roots) {
    for (const int id : graph_.reachable(roots)) {
      if (!failed_) known_[id] = of(id);
    }
  }
  const Polynomial& operator[](int node) { return known_[node]; }

  void add(Polynomial& total, const Polynomial& more, double weight = 1.0) {
    for (const auto& [factors, node] : more) {
      int& sum = total.try_emplace(factors, Graph::kZero).first->second;
      sum = graph_.add(sum, node, weight);
      if (sum == Graph::kZero) total.erase(factors);
    }
  }

  Polynomial times(const Polynomial& a, const Polynomial& b) {
    Polynomial total;
    failed_ = failed_ || a.size() * b.size() > kMostProducts;
    for (const auto& [first, x] : a) {
      for (const auto& [second, y] : b) {
        if (failed_) return {};
        Factors factors = joined(first, second);
        failed_ = count_of(factors) > kHighestDegree;
        const auto twice =
            std::adjacent_find(std::ranges::lower_bound(factors, form_.size()), factors.end());
        if (twice == factors.end()) {
          add(total, {{factors, graph_.multiply(x, y)}});
          continue;
        }
        const int radicand = *twice - form_.size();
        factors.erase(twice, twice + 2);
        add(total, times({{factors, graph_.multiply(x, y)}}, known_[radicand]));
      }
    }
    return total;
  }

 private:
  bool is_coefficient(int node) {
    const Polynomial& p = known_[node];
    return p.empty() || (p.size() == 1 && p.begin()->first.empty() && p.begin()->second == node);
  }

  static Polynomial constant(int node) {
    return node == Graph::kZero ? Polynomial{} : Polynomial{{{}, node}};
  }

  const Polynomial& assumed_nonnegative(int node) { return nonnegative_[node] = known_[node]; }

  Polynomial of(int id) {
    const Node node = graph_[id];  // A copy, since the graph grows.
    if (const int i = static_cast<int>(node.value); node.op == Op::variable && !form_.held[i]) {
      Polynomial shifted = constant(graph_.constant(form_.origin[i]));
      shifted[{i}] = Graph::kOne;
      return shifted;
    }
    if (std::ranges::all_of(node.terms, [&](Term t) { return is_coefficient(t.node); })) {
      return constant(id);
    }
    const int a = node.terms.front().node;
    const int b = node.terms.back().node;
    if (node.op == Op::abs) return assumed_nonnegative(a);
    if (node.op == Op::max && std::min(a, b) == Graph::kZero) {
      return assumed_nonnegative(std::max(a, b));
    }
    Polynomial total;
    if (node.op == Op::sum) {
      total = constant(graph_.constant(node.value));
      for (const Term& term : node.terms) add(total, known_[term.node], term.weight);
    } else if (node.op == Op::product) {
      total = constant(Graph::kOne);
      for (const Term& term : node.terms) total = times(total, power(term.node, term.weight));
    } else if (node.op == Op::gate && is_coefficient(a)) {
      for (const auto& [factors, x] : known_[b])
        add(total, {{factors, graph_.function(node.op, a, x)}});
    } else {
      failed_ = true;
    }
    return total;
  }

  Polynomial power(int base, double exponent) {
    if (is_coefficient(base)) return constant(graph_.power(base, exponent));
    failed_ = failed_ || exponent < 0 || exponent > kHighestDegree || !is_whole(2 * exponent);
    Polynomial total = constant(Graph::kOne);
    if (!is_whole(exponent)) {
      assumed_nonnegative(base);
      total = {{{form_.size() + base}, Graph::kOne}};
    }
    for (int k = 1; !failed_ && k <= exponent; ++k) total = times(total, known_[base]);
    return total;
  }

  PolynomialForm& form_;
  Graph& graph_;
  std::unordered_map<int, Polynomial> known_;
  std::map<int, Polynomial> nonnegative_;
  bool failed_ = false;
};

// Expanding (x - 1e6)^2 about zero would lose twelve digits. So where the equations subtract from a
// state a number that is within a tenth of its start, the polynomials are written about that.
std::vector<double> origins(const Graph& graph, const std::vector<int>& roots,
                            const std::vector<double>& start) {
  std::vector<double> origin(start.size());
  std::vector<int> bases = roots;
  for (const int id : graph.reachable(roots)) {
    for (const Term& term : graph[id].terms) {
      if (graph[id].op == Op::product) bases.push_back(term.node);
    }
  }
  for (const int id : bases) {
    const Node& node = graph[id];
    if (node.op != Op::sum || node.terms.size() != 1) continue;
    const Node& operand = graph[node.terms[0].node];
    if (operand.op != Op::variable) continue;
    const auto i = static_cast<int>(operand.value);
    const double zero = -node.value / node.terms[0].weight;
    if (std::abs(zero - start[i]) <
        std::min(0.1 * std::abs(start[i]), std::abs(origin[i] - start[i]))) {
      origin[i] = zero;
    }
  }
  // A sum of several states has no such number. If its constant cancels them, their starts serve.
  for (const int id : bases) {
    const Node& node = graph[id];
    const auto state = [&](Term term) { return static_cast<int>(graph[term.node].value); };
    const auto is_state = [&](Term term) { return graph[term.node].op == Op::variable; };
    if (node.op != Op::sum || !std::ranges::all_of(node.terms, is_state)) continue;
    double left = node.value;
    for (const Term& term : node.terms) left += term.weight * start[state(term)];
    for (const Term& term : node.terms) {
      const int i = state(term);
      const double cancelled = std::min(std::abs(node.value), std::abs(term.weight * start[i]));
      if (origin[i] == 0.0 && cancelled > 10 * std::abs(left)) origin[i] = start[i];
    }
  }
  return origin;
}

// Raises the weights until they bound the degrees. If they grow without end, nothing closes.
bool has_weights(const PolynomialForm& form) {
  std::vector<int> weight(form.size(), 1);
  const auto degree = [&](const Polynomial& p) {
    int most = 0;
    for (const auto& [factors, coefficient] : p) {
      int sum = 0;
      for (const int i : factors) sum += weight[i];
      most = std::max(most, sum);
    }
    return most;
  };
  for (bool changed = true; std::exchange(changed, false);) {
    for (int i = 0; i < form.size(); ++i) {
      int needed = degree(form.drift[i]);
      if (form.covariance[i].contains(i)) {
        needed = std::max(needed, (degree(form.covariance[i].at(i)) + 1) / 2);
      }
      if (needed > kHighestDegree) return false;
      changed = changed || needed > weight[i];
      weight[i] = std::max(weight[i], needed);
    }
  }
  return true;
}

template <class Test>
bool all_terms(const Polynomial& p, const Test& test) {
  return std::ranges::all_of(p, [&](const auto& term) { return test(term.first, term.second); });
}

template <class Test>
bool all_noise_terms(const PolynomialForm& form, const Test& test) {
  return std::ranges::all_of(form.covariance, [&](const auto& row) {
    return std::ranges::all_of(row, [&](const auto& a) { return all_terms(a.second, test); });
  });
}

// Replaces the nodes in the polynomials by their numbers. It fails if a root is left in one.
bool number_coefficients(PolynomialForm& form, const std::vector<Guard>& guards) {
  std::unordered_map<int, int> numbers;
  const auto number_of = [&](int node) {
    const auto [at, fresh] = numbers.try_emplace(node, count_of(form.coefficients));
    if (fresh) form.coefficients.push_back(node);
    return at->second;
  };
  bool has_roots = false;
  const auto number = [&](Polynomial& p) {
    for (auto& [factors, node] : p) {
      node = number_of(node);
      has_roots = has_roots || (!factors.empty() && factors.back() >= form.size());
    }
  };
  std::ranges::for_each(form.drift, number);
  std::ranges::for_each(form.nonnegative, number);
  for (auto& row : form.covariance) {
    for (auto& entry : row) number(entry.second);
  }
  for (const Guard& guard : guards) {
    const std::vector<int> read = form.graph.variables_in({guard.argument});
    if (!std::ranges::all_of(read, [&](int i) { return form.held[i]; })) continue;
    auto& list = guard.kind == Guard::Kind::division ? form.divisors : form.radicands;
    list.push_back(number_of(guard.argument));
  }
  return !has_roots;
}

}  // namespace

bool PolynomialForm::is_timed() const { return std::ranges::count(timed, true) > 0; }

bool PolynomialForm::has_linear_drift() const {
  return std::ranges::all_of(drift, [&](const Polynomial& p) {
    return all_terms(p, [&](const Factors& factors, int /*coefficient*/) {
      return std::ranges::count_if(factors, [&](int i) { return varying[i]; }) <= 1;
    });
  });
}

bool PolynomialForm::has_additive_noise() const {
  return all_noise_terms(*this, [&](const Factors& factors, int /*coefficient*/) {
    return std::ranges::none_of(factors, [&](int i) { return varying[i]; });
  });
}

bool PolynomialForm::has_constant_lyapunov_equation() const {
  const auto is_rate = [&](const Factors& factors, int coefficient) {
    return std::ranges::none_of(factors, [&](int i) { return varying[i]; }) ||
           (factors.size() == 1 && !is_timed(coefficient));
  };
  return std::ranges::all_of(drift, [&](const Polynomial& p) { return all_terms(p, is_rate); }) &&
         all_noise_terms(*this, [&](const Factors& factors, int coefficient) {
           return factors.empty() && !is_timed(coefficient);
         });
}

std::vector<bool> constant_variables(const Equations& equations) {
  std::vector<bool> constant(equations.size(), true);
  for (const Component& c : equations.drift) constant[c.variable] = false;
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) constant[c.variable] = false;
  }
  return constant;
}

std::vector<bool> depends_on(const Graph& graph, const std::vector<bool>& variables) {
  std::vector<bool> marked(graph.size());
  for (int id = 0; id < graph.size(); ++id) {
    const Node& node = graph[id];
    marked[id] = (node.op == Op::variable && variables[static_cast<int>(node.value)]) ||
                 std::ranges::any_of(node.terms, [&](Term t) { return marked[t.node]; });
  }
  return marked;
}

namespace {

// Nothing finds the times at which a followed state meets a kink, so it must meet none.
bool mark_timed(PolynomialForm& form) {
  const std::vector<bool> moves = depends_on(form.graph, form.followed);
  for (const int id : form.coefficients) form.timed.push_back(moves[id] || form.graph[id].timed);
  for (int i = 0; i < form.size(); ++i) {
    if (form.followed[i]) form.timed[form.drift[i].at({})] = true;
  }
  constexpr std::array kinked{Op::abs,  Op::sign,  Op::min,   Op::max,
                              Op::step, Op::floor, Op::atan2, Op::table};
  return std::ranges::none_of(form.graph.reachable(form.coefficients), [&](int id) {
    return moves[id] && std::ranges::count(kinked, form.graph[id].op) > 0;
  });
}

// With `follows`, the states that noise never reaches count as known functions of time.
std::optional<PolynomialForm> read_form(Equations equations, const std::vector<bool>& varies,
                                        const std::vector<double>& start, bool follows) {
  const int n = equations.size();
  const std::vector<Guard> guards = guards_in(equations.graph, equations.roots());
  PolynomialForm form;
  form.held = constant_variables(equations);
  for (int i = 0; i < n; ++i) form.held[i] = form.held[i] && !varies[i];
  form.varying = spread_randomness(equations, varies);
  form.followed.resize(n);
  for (int i = 0; i < n && follows; ++i) {
    form.followed[i] = !form.held[i] && !form.varying[i];
    form.held[i] = !form.varying[i];
  }
  // Without any randomness at a node, the model is an ODE, which other engines solve better.
  if (follows && (std::ranges::count(form.followed, true) == 0 ||
                  std::ranges::count(form.varying, true) == 0)) {
    return std::nullopt;
  }
  std::vector<int> roots = equations.roots();
  form.origin = origins(equations.graph, roots, start);
  equations.drift = converted_drift(equations, std::vector<bool>(equations.noises.size(), true));
  for (const Component& c : equations.drift) roots.push_back(c.node);
  form.graph = std::move(equations.graph);
  form.names = equations.names;
  form.drift.resize(n);
  form.covariance.resize(n);

  Expander expander(form);
  expander.expand(roots);
  if (expander.failed()) return std::nullopt;
  for (const auto& [i, node] : equations.drift) form.drift[i] = expander[node];
  for (const Field& noise : equations.noises) {
    for (const auto& [i, first] : noise) {
      for (const auto& [j, second] : noise) {
        if (j > i) continue;
        expander.add(form.covariance[i][j], expander.times(expander[first], expander[second]));
      }
    }
  }
  for (const auto& [node, p] : expander.nonnegative()) form.nonnegative.push_back(p);
  if (expander.failed() || !number_coefficients(form, guards) || !has_weights(form) ||
      !mark_timed(form)) {
    return std::nullopt;
  }
  return form;
}

}  // namespace

std::optional<PolynomialForm> polynomial_form(const Equations& equations,
                                              const std::vector<bool>& varies,
                                              const std::vector<double>& start) {
  auto form = read_form(equations, varies, start, false);
  return form ? form : read_form(equations, varies, start, true);
}

}  // namespace dgpc::detail
