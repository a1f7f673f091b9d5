#include "graph/domain.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

constexpr double kPlainlyOutside = 1e-2;

std::string subject_of(const Equations& equations, const Guard& guard) {
  constexpr std::size_t most_names = 4;
  std::string names = equations.graph[guard.argument].timed ? "t" : "";
  const std::vector<int> variables = equations.graph.variables_in({guard.argument});
  for (std::size_t i = 0; i < std::min(variables.size(), most_names); ++i) {
    names += (names.empty() ? "" : ", ") + equations.names[variables[i]];
  }
  switch (guard.kind) {
    case Guard::Kind::root:
      return "the argument of a sqrt or real power of " + names + " is negative";
    case Guard::Kind::logarithm:
      return "the argument of a log or variable power of " + names + " is not positive";
    default:
      return "the divisor of a division or tan of " + names + " passes through zero";
  }
}

}  // namespace

std::vector<Guard> guards_in(const Graph& graph, const std::vector<int>& roots) {
  std::set<std::pair<Guard::Kind, int>> found;
  for (const int id : graph.reachable(roots)) {
    const Node& node = graph[id];
    if (node.op == Op::log) found.emplace(Guard::Kind::logarithm, node.terms[0].node);
    if (node.op != Op::product) continue;
    for (const auto& [base, exponent] : node.terms) {
      if (!is_whole(exponent)) found.emplace(Guard::Kind::root, base);
      if (exponent < 0) found.emplace(Guard::Kind::division, base);
    }
  }
  std::vector<Guard> guards;
  guards.reserve(found.size());
  for (const auto& [kind, argument] : found) guards.push_back({kind, argument});
  return guards;
}

DomainWatch::DomainWatch(const Equations& equations) {
  for (const Guard& guard : guards_in(equations.graph, equations.roots())) {
    arguments_.push_back(guard.argument);
    records_.push_back({guard.kind, subject_of(equations, guard)});
  }
}

void DomainWatch::observe(int guard, const double* values, const double* weights, Index n,
                          double t) {
  double magnitude = 0.0;
  double depth = 0.0;
  double above = 0.0;
  double below = 0.0;
  for (Index i = 0; i < n; ++i) {
    const double weight = std::abs(weights[i]);
    magnitude += weight * std::abs(values[i]);
    depth += weight * std::max(-values[i], 0.0);
    above += values[i] >= 0.0 ? weight : 0.0;
    below += values[i] <= 0.0 ? weight : 0.0;
  }
  Record& record = records_[guard];
  record.magnitude = std::max(record.magnitude, magnitude);
  record.above = std::max(record.above, above);
  record.below = std::max(record.below, below);
  double excursion = below;
  if (record.kind == Guard::Kind::root) excursion = depth > 0.0 ? depth / record.magnitude : 0.0;
  if (record.kind == Guard::Kind::division) excursion = std::min(record.above, record.below);
  if (!(excursion > excursion_)) return;
  excursion_ = excursion;
  complaint_ = "at t = " + text(t) + " " + record.subject +
               "; if the model is meant to stay inside that domain, lower dt, and otherwise guard "
               "the argument, as in sqrt(max(x, 0))";
  if (excursion > kPlainlyOutside) throw DomainError(complaint_);
}

}  // namespace dgpc::detail
