#include "graph/followers.hpp"

#include <algorithm>

namespace dgpc::detail {
namespace {

// The degree of each node as a polynomial in the marked variables. Any other function of them
// counts as two.
std::vector<double> degrees_in(const Graph& graph, const std::vector<int>& roots,
                               const std::vector<bool>& marked) {
  std::vector<double> degrees(graph.size());
  for (const int id : graph.reachable(roots)) {
    const Node& node = graph[id];
    double& degree = degrees[id];
    if (node.op == Op::variable && marked[static_cast<std::size_t>(node.value)]) degree = 1.0;
    for (const auto& [operand, weight] : node.terms) {
      if (degrees[operand] == 0.0) continue;
      if (node.op == Op::sum) {
        degree = std::max(degree, degrees[operand]);
      } else {
        degree += node.op == Op::product && weight == 1.0 ? degrees[operand] : 2.0;
      }
    }
  }
  return degrees;
}

}  // namespace

std::vector<bool> followers(const Equations& equations, const std::vector<bool>& random) {
  const Graph& graph = equations.graph;
  std::vector<std::vector<int>> own(equations.size());  // the nodes of each variable's equation
  for (const Component& c : equations.drift) own[c.variable].push_back(c.node);
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) own[c.variable].push_back(c.node);
  }
  std::vector<bool> is_asked(equations.size());
  for (const int variable : graph.variables_in(equations.watched)) is_asked[variable] = true;
  for (const Boundary& boundary : equations.boundaries) is_asked[boundary.state] = true;

  // Each state is tried after those that it drives.
  std::vector<bool> marked(equations.size());
  for (const int variable : driven_first(equations)) {
    if (own[variable].empty() || is_asked[variable]) continue;
    marked[variable] = true;
    const std::vector<double> degrees = degrees_in(graph, equations.roots(), marked);
    bool holds = true;
    bool has_leader = false;
    for (int i = 0; i < equations.size(); ++i) {
      has_leader = has_leader || (random[i] && !marked[i]);
      for (const int node : own[i]) holds = holds && degrees[node] <= (marked[i] ? 1.0 : 0.0);
    }
    marked[variable] = holds && has_leader;
  }
  return marked;
}

}  // namespace dgpc::detail
