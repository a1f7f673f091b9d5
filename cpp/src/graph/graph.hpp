// Expressions as a graph in which equal subexpressions are one node.
//
// Sums and products are kept flat and sorted, so that like terms cancel: sqrt(x) / sqrt(x) is 1.
// Products of sums are never expanded, which would lose the digits of (x - 1e6)^3. Operands always
// have lower numbers than their users.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "numerics/operation.hpp"

namespace dgpc::detail {

struct Node {
  Op op;
  double
      value;  // a constant, a sum's constant part, or the number of a variable, table or quotient
  std::vector<Term> terms;
  std::uint64_t hash;  // of the structure and the names, not of the order of construction
  bool random;         // depends on a variable
  bool timed;          // depends on time explicitly
  bool whole;          // visibly takes whole values only
};

struct Table {
  std::vector<double> times;
  std::vector<double> values;
  bool held;  // each value holds until the next time; otherwise the table is linear

  [[nodiscard]] TableView view() const {
    return {times.data(), values.data(), static_cast<int>(times.size()), held};
  }
};

// A vector field or a gradient: one node for each variable where it is not zero.
struct Component {
  int variable;
  int node;
};
using Field = std::vector<Component>;

class Graph {
 public:
  static constexpr int kZero = 0;
  static constexpr int kOne = 1;

  Graph();

  [[nodiscard]] const Node& operator[](int node) const { return nodes_[node]; }
  [[nodiscard]] int size() const { return static_cast<int>(nodes_.size()); }
  [[nodiscard]] bool is_constant(int node) const { return nodes_[node].op == Op::constant; }
  // Whether the node's own operation is discontinuous.
  [[nodiscard]] bool jumps(int node) const {
    const Op op = nodes_[node].op;
    if (op == Op::table) return table(static_cast<int>(nodes_[node].value))->held;
    return op == Op::step || op == Op::sign || op == Op::floor || op == Op::atan2;
  }

  int constant(double value);
  int time();
  int variable(int number, const std::string& name);
  int sum(const std::vector<Term>& terms, double offset = 0.0);
  int product(std::vector<Term> factors);
  // The condition of a gate becomes a node that is 0 or 1.
  int function(Op op, int a, int b = kZero);
  // f(a) / a or a derivative of it. numerics/divided.hpp explains the code.
  int divided(int code, int a);
  // Returns the number of the new table. Throws ModelError if it is not a valid one.
  int add_table(Table table);
  int look_up(int table, int a);
  // The held table of the slopes of a linear one.
  int slopes_of(int table);
  [[nodiscard]] const std::shared_ptr<const Table>& table(int number) const {
    return tables_.at(number);
  }
  // The operation of `node` on other operands.
  int with_operands(int node, const std::vector<Term>& operands);

  int add(int a, int b, double weight = 1.0) { return sum({{a, 1.0}, {b, weight}}); }
  int scaled(int a, double weight) { return sum({{a, weight}}); }
  int multiply(int a, int b) { return product({{a, 1.0}, {b, 1.0}}); }
  int power(int base, double exponent) { return product({{base, exponent}}); }
  int raised(int base, int exponent) {
    if (is_constant(exponent)) return power(base, nodes_[exponent].value);
    return function(Op::exp, multiply(exponent, function(Op::log, base)));
  }
  int tangent(int a) { return product({{function(Op::sin, a), 1}, {function(Op::cos, a), -1}}); }

  // The nodes that `roots` depend on, themselves included, in increasing order.
  [[nodiscard]] std::vector<int> reachable(const std::vector<int>& roots) const;
  // The variables that `roots` depend on.
  [[nodiscard]] std::vector<int> variables_in(const std::vector<int>& roots) const;

 private:
  int intern(Op op, double value, std::vector<Term> terms, std::uint64_t seed = 0);
  void merge(std::vector<Term>& terms) const;
  bool unwrap(std::vector<Term>& factors, double& coefficient) const;
  int gate(int condition, int value);

  std::vector<Node> nodes_;
  std::vector<std::shared_ptr<const Table>> tables_;
  std::unordered_map<int, int> slopes_;
  std::unordered_multimap<std::uint64_t, int> by_hash_;
};

inline bool is_whole(double x) { return x == __builtin_floor(x); }

inline std::vector<int> nodes_of(const Field& field) {
  std::vector<int> nodes;
  nodes.reserve(field.size());
  for (const Component& component : field) nodes.push_back(component.node);
  return nodes;
}

}  // namespace dgpc::detail
