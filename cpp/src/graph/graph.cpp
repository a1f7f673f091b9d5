#include "graph/graph.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <unordered_set>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/removable.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Longer sums stay whole inside other sums, so that adding terms one by one takes linear time.
constexpr std::size_t kLongestFlatSum = 24;

std::uint64_t mix(std::uint64_t hash, std::uint64_t value) {
  hash = (hash ^ value) * 0x9E3779B97F4A7C15ULL + 1;
  return hash ^ (hash >> 29U);
}

bool is_multiple(const Node& node) {
  return node.op == Op::sum && node.value == 0.0 && node.terms.size() == 1;
}

bool takes_whole_values(const Node& node, const std::vector<Node>& nodes) {
  const auto is_whole_term = [&](const Term& term) {
    return nodes[term.node].whole && is_whole(term.weight) &&
           (term.weight > 0 || node.op == Op::sum);
  };
  switch (node.op) {
    case Op::step:
    case Op::sign:
    case Op::floor:
      return true;
    case Op::constant:
    case Op::sum:
    case Op::product:
    case Op::abs:
    case Op::min:
    case Op::max:
    case Op::gate:
      return is_whole(node.value) && std::ranges::all_of(node.terms, is_whole_term);
    default:
      return false;
  }
}

}  // namespace

Graph::Graph() {
  constant(0.0);
  constant(1.0);
}

int Graph::intern(Op op, double value, std::vector<Term> terms, std::uint64_t seed) {
  value += 0.0;  // -0 and 0 are one constant
  require_finite("a constant in the equations", value);
  Node node{op,
            value,
            std::move(terms),
            mix(seed, static_cast<std::uint64_t>(op)),
            op == Op::variable,
            op == Op::time,
            false};
  if (op != Op::variable) node.hash = mix(node.hash, std::bit_cast<std::uint64_t>(value));
  for (const Term& term : node.terms) {
    require_finite("a coefficient in the equations", term.weight);
    const Node& operand = nodes_[term.node];
    node.hash = mix(mix(node.hash, operand.hash), std::bit_cast<std::uint64_t>(term.weight));
    node.random = node.random || operand.random;
    node.timed = node.timed || operand.timed;
  }
  node.whole = takes_whole_values(node, nodes_);
  const auto same = [](const Term& a, const Term& b) {
    return a.node == b.node && a.weight == b.weight;
  };
  for (auto [at, end] = by_hash_.equal_range(node.hash); at != end; ++at) {
    const Node& known = nodes_[at->second];
    if (known.op == op && known.value == value &&
        std::ranges::equal(known.terms, node.terms, same)) {
      return at->second;
    }
  }
  by_hash_.emplace(node.hash, size());
  nodes_.push_back(std::move(node));
  return size() - 1;
}

int Graph::constant(double value) { return intern(Op::constant, value, {}); }

int Graph::time() { return intern(Op::time, 0.0, {}); }

int Graph::variable(int number, const std::string& name) {
  std::uint64_t seed = 0;
  for (const char letter : name) seed = mix(seed, static_cast<unsigned char>(letter));
  return intern(Op::variable, number, {}, seed);
}

void Graph::merge(std::vector<Term>& terms) const {
  std::ranges::sort(terms, {},
                    [this](const Term& t) { return std::pair(nodes_[t.node].hash, t.node); });
  std::size_t kept = 0;
  for (const Term& term : terms) {
    if (kept > 0 && terms[kept - 1].node == term.node) {
      terms[kept - 1].weight += term.weight;
    } else {
      terms[kept++] = term;
    }
  }
  terms.resize(kept);
  std::erase_if(terms, [](const Term& t) { return t.weight == 0.0; });
}

int Graph::sum(const std::vector<Term>& terms, double offset) {
  std::vector<Term> flat;
  for (const auto& [operand, weight] : terms) {
    const Node& node = nodes_[operand];
    if (node.op == Op::constant || (node.op == Op::sum && node.terms.size() <= kLongestFlatSum)) {
      offset += weight * node.value;
      for (const Term& inner : node.terms) flat.push_back({inner.node, weight * inner.weight});
    } else {
      flat.push_back({operand, weight});
    }
  }
  merge(flat);
  if (flat.empty()) return constant(offset);
  if (flat.size() == 1 && flat[0].weight == 1.0 && offset == 0.0) return flat[0].node;
  return intern(Op::sum, offset, std::move(flat));
}

// Opens the factors that are constants, multiples or products, where that keeps the value.
bool Graph::unwrap(std::vector<Term>& factors, double& coefficient) const {
  std::vector<Term> opened;
  bool changed = false;
  for (const auto& [base, exponent] : factors) {
    const Node& node = nodes_[base];
    const bool whole = is_whole(exponent);
    if (node.op == Op::constant) {
      coefficient *= std::pow(node.value, exponent);
    } else if (is_multiple(node) && (whole || node.terms[0].weight > 0.0)) {
      coefficient *= std::pow(node.terms[0].weight, exponent);
      opened.push_back({node.terms[0].node, exponent});
    } else if (node.op == Op::product &&
               (whole || (node.terms.size() == 1 && !is_whole(node.terms[0].weight)))) {
      for (const Term& inner : node.terms) opened.push_back({inner.node, exponent * inner.weight});
    } else {
      opened.push_back({base, exponent});
      continue;
    }
    changed = true;
  }
  factors = std::move(opened);
  return changed;
}

int Graph::product(std::vector<Term> factors) {
  double coefficient = 1.0;
  merge(factors);
  while (unwrap(factors, coefficient) || cancel_common_zeros(*this, factors)) merge(factors);
  if (factors.empty() || coefficient == 0.0) return constant(coefficient);
  const bool bare = factors.size() == 1 && factors[0].weight == 1.0;
  return scaled(bare ? factors[0].node : intern(Op::product, 0.0, std::move(factors)), coefficient);
}

int Graph::function(Op op, int a, int b) {
  if (op == Op::gate) return gate(a, b);
  if (is_constant(a) && is_constant(b)) {
    if (op == Op::log1p) require_positive("1 + the argument of log1p", 1 + nodes_[a].value);
    if (op == Op::asin) require_between("the argument of asin", nodes_[a].value, -1.0, 1.0);
    if (op == Op::log) require_positive("the argument of log", nodes_[a].value);
    return constant(apply(op, 0.0, nodes_[a].value, nodes_[b].value));
  }
  if (op == Op::atan2) return intern(op, 0.0, {{a, 1.0}, {b, 1.0}});
  if (op != Op::min && op != Op::max) return intern(op, 0.0, {{a, 1.0}});
  if (nodes_[b].hash < nodes_[a].hash) std::swap(a, b);
  return a == b ? a : intern(op, 0.0, {{a, 1.0}, {b, 1.0}});
}

int Graph::gate(int condition, int value) {
  if (is_constant(condition)) return condition == kZero ? kZero : value;
  if (value == kZero) return kZero;
  const Node& node = nodes_[condition];
  const bool is_negation = node.op == Op::sum && node.value == 1.0 && node.terms.size() == 1 &&
                           node.terms[0].weight == -1.0 &&
                           nodes_[node.terms[0].node].op == Op::step;
  if (node.op != Op::step && !is_negation) {
    // An expansion only comes near whole values, so those are told apart half way.
    const double threshold = node.whole ? 0.5 : 0.0;
    const int excess = sum({{function(Op::abs, condition), 1.0}}, -threshold);
    condition = function(Op::step, excess);
  }
  if (is_constant(value)) return multiply(condition, value);
  return intern(Op::gate, 0.0, {{condition, 1.0}, {value, 1.0}});
}

int Graph::divided(int code, int a) {
  if (is_constant(a)) return constant(detail::divided(code, nodes_[a].value));
  return intern(Op::divided, code, {{a, 1.0}});
}

int Graph::add_table(Table table) {
  if (table.times.empty() || table.times.size() != table.values.size()) {
    throw ModelError("a table has " + std::to_string(table.times.size()) + " times and " +
                     std::to_string(table.values.size()) +
                     " values; give it one value for each time, and at least one row");
  }
  for (std::size_t row = 0; row < table.times.size(); ++row) {
    require_finite("a time in a table", table.times[row]);
    require_finite("a value in a table", table.values[row]);
    if (row > 0 && table.times[row] <= table.times[row - 1]) {
      throw ModelError("a table has the time " + text(table.times[row]) + " after " +
                       text(table.times[row - 1]) + "; its times must increase");
    }
  }
  tables_.push_back(std::make_shared<const Table>(std::move(table)));
  return static_cast<int>(tables_.size()) - 1;
}

int Graph::look_up(int table, int a) {
  const TableView view = tables_.at(table)->view();
  if (is_constant(a) || view.rows == 1) return constant(detail::look_up(view, nodes_[a].value));
  return intern(Op::table, table, {{a, 1.0}});
}

int Graph::slopes_of(int table) {
  if (slopes_.contains(table)) return slopes_[table];
  const Table& rows = *tables_.at(table);
  Table slopes{rows.times, {0.0}, true};
  slopes.times.insert(slopes.times.begin(), rows.times[0] - (rows.times.back() - rows.times[0]));
  for (std::size_t k = 1; k < rows.times.size(); ++k) {
    slopes.values.push_back((rows.values[k] - rows.values[k - 1]) /
                            (rows.times[k] - rows.times[k - 1]));
  }
  slopes.values.push_back(0.0);
  return slopes_[table] = add_table(std::move(slopes));
}

int Graph::with_operands(int node, const std::vector<Term>& operands) {
  const Op op = nodes_[node].op;
  const double value = nodes_[node].value;
  if (operands.empty()) return node;
  if (op == Op::sum) return sum(operands, value);
  if (op == Op::product) return product(operands);
  if (op == Op::table) return look_up(static_cast<int>(value), operands[0].node);
  if (op == Op::divided) return divided(static_cast<int>(value), operands[0].node);
  return function(op, operands[0].node, is_binary(op) ? operands[1].node : kZero);
}

std::vector<int> Graph::reachable(const std::vector<int>& roots) const {
  std::unordered_set<int> seen(roots.begin(), roots.end());
  std::vector<int> found(seen.begin(), seen.end());
  for (std::size_t i = 0; i < found.size(); ++i) {
    for (const Term& term : nodes_[found[i]].terms) {
      if (seen.insert(term.node).second) found.push_back(term.node);
    }
  }
  std::ranges::sort(found);
  return found;
}

std::vector<int> Graph::variables_in(const std::vector<int>& roots) const {
  std::vector<int> variables;
  for (const int node : reachable(roots)) {
    if (nodes_[node].op == Op::variable) variables.push_back(static_cast<int>(nodes_[node].value));
  }
  return variables;
}

}  // namespace dgpc::detail
