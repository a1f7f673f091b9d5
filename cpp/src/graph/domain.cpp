#include "graph/domain.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "graph/removable.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// No overshoot of a sensible step is this large, so the run can stop at once.
constexpr double kPlainlyOutside = 1e-2;
// A forgiven root below zero by less than this is only a step's overshoot, or changes nothing.
constexpr double kWorthANote = 1e-4;

std::string names_in(const Equations& equations, int argument) {
  constexpr std::size_t most_names = 4;
  std::string names = equations.graph[argument].timed ? "t" : "";
  const std::vector<int> variables = equations.graph.variables_in({argument});
  for (std::size_t i = 0; i < std::min(variables.size(), most_names); ++i) {
    names += (names.empty() ? "" : ", ") + equations.names[variables[i]];
  }
  return names;
}

std::string fault_of(Guard::Kind kind, const std::string& names) {
  switch (kind) {
    case Guard::Kind::root:
      return "the argument of a sqrt or real power of " + names +
             " is negative; guard the argument, as in sqrt(max(x, 0))";
    case Guard::Kind::logarithm:
      return "the argument of a log or variable power of " + names +
             " is not positive; guard the argument, as in log(max(x, 1e-12))";
    default:
      return "the divisor of a division or tan of " + names +
             " passes through zero; change the model so that it stays away from zero";
  }
}

// What one node asks of its operands.
std::vector<Guard> guards_of(const Node& node) {
  std::vector<Guard> guards;
  if (node.op == Op::log) guards.push_back({Guard::Kind::logarithm, node.terms[0].node});
  if (node.op != Op::product) return guards;
  for (const auto& [base, exponent] : node.terms) {
    if (!is_whole(exponent)) guards.push_back({Guard::Kind::root, base});
    if (exponent < 0) guards.push_back({Guard::Kind::division, base});
  }
  return guards;
}

// The same with the functions whose domain is not that of their own operand.
std::vector<Guard> demands_of(Graph& graph, int id) {
  const Node node = graph[id];  // a copy: the graph grows below
  if (node.op == Op::log1p) {
    return {{Guard::Kind::logarithm, graph.add(Graph::kOne, node.terms[0].node)}};
  }
  if (node.op == Op::asin) {
    return {{Guard::Kind::root, graph.add(Graph::kOne, graph.power(node.terms[0].node, 2), -1)}};
  }
  return guards_of(node);
}

using GuardKey = std::pair<Guard::Kind, int>;

// For each guard under `roots`, a node that is 1 where its value is used and 0 where it is not.
std::map<GuardKey, int> open_guards(Graph& graph, const std::vector<int>& roots) {
  std::map<int, int> open;
  std::map<GuardKey, int> guards;
  const auto widen = [&](int& known, int more) {
    const bool is_settled = known == Graph::kZero || more == Graph::kOne;
    if (known != Graph::kOne) known = is_settled ? more : graph.function(Op::max, known, more);
  };
  for (const int root : roots) open[root] = Graph::kOne;
  const std::vector<int> nodes = graph.reachable(roots);
  for (auto id = nodes.rbegin(); id != nodes.rend(); ++id) {
    const Node node = graph[*id];
    for (std::size_t i = 0; i < node.terms.size(); ++i) {
      const bool is_gated = node.op == Op::gate && i == 1;
      widen(open[node.terms[i].node],
            is_gated ? graph.function(Op::gate, open[*id], node.terms[0].node) : open[*id]);
    }
    for (const auto& [kind, argument] : demands_of(graph, *id)) {
      widen(guards[{kind, argument}], open[*id]);
    }
  }
  return guards;
}

}  // namespace

std::vector<Guard> guards_in(const Graph& graph, const std::vector<int>& roots) {
  std::set<std::pair<Guard::Kind, int>> found;
  for (const int id : graph.reachable(roots)) {
    for (const auto& [kind, argument] : guards_of(graph[id])) found.emplace(kind, argument);
  }
  std::vector<Guard> guards;
  guards.reserve(found.size());
  for (const auto& [kind, argument] : found) guards.push_back({kind, argument});
  return guards;
}

DomainWatch::DomainWatch(Equations& equations) {
  Graph& graph = equations.graph;
  const std::map<GuardKey, int> in_drift = open_guards(graph, nodes_of(equations.drift));
  for (const auto& [guard, open] : open_guards(graph, equations.roots())) {
    const auto [kind, argument] = guard;
    // A gate may well leave a divisor both of its signs, and shut out only the zero between them.
    if (kind == Guard::Kind::division && open != Graph::kOne) continue;
    // Poles in t alone are judged when the forcing is read, since some can be integrated.
    if (kind == Guard::Kind::division && !graph[argument].random) continue;
    int harmless = kind == Guard::Kind::root ? Graph::kZero : graph.add(Graph::kOne, open, -1);
    if (kind == Guard::Kind::logarithm && log_may_reach_zero(graph, equations.roots(), argument)) {
      harmless = graph.sum({{harmless, 1.0}}, kDomainFloor);
    }
    arguments_.push_back(graph.add(graph.function(Op::gate, open, argument), harmless));
    records_.push_back(
        {kind, names_in(equations, argument), !in_drift.contains(guard), graph[argument].timed});
  }
}

void DomainWatch::observe(int guard, const double* values, const double* weights, Index n,
                          double t) {
  Record& record = records_[guard];
  double magnitude = 0.0;
  double depth = 0.0;
  double above = 0.0;
  double below = 0.0;
  double negative = 0.0;
  for (Index i = 0; i < n; ++i) {
    const double weight = record.is_timed && values[i] == 0.0 ? 0.0 : std::abs(weights[i]);
    magnitude += weight * std::abs(values[i]);
    depth += weight * std::max(-values[i], 0.0);
    above += values[i] >= 0.0 ? weight : 0.0;
    negative += values[i] < -1e-6 * records_[guard].magnitude ? weight : 0.0;
    below += values[i] <= 0.0 ? weight : 0.0;
  }
  record.magnitude = std::max(record.magnitude, magnitude);
  record.above = std::max(record.above, above);
  record.below = std::max(record.below, below);
  double excursion = below;
  if (record.kind == Guard::Kind::root) excursion = depth > 0.0 ? depth / record.magnitude : 0.0;
  if (record.kind == Guard::Kind::division) excursion = std::min(record.above, record.below);
  if (forgives_ && record.kind == Guard::Kind::root && record.is_in_noise_only) {
    if (std::max(excursion, negative) > kWorthANote && note_.empty()) {
      note_ = "A noise coefficient has a sqrt or real power of " + record.names +
              " whose argument became negative. It was taken as 0 there.";
    }
    return;
  }
  if (!(excursion > excursion_)) return;
  excursion_ = excursion;
  complaint_ = "at t = " + text(t) + " " + fault_of(record.kind, record.names);
  if (excursion > kPlainlyOutside) throw DomainError(complaint_);
}

}  // namespace dgpc::detail
