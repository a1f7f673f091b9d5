#include "lagged/terms.hpp"

#include "graph/derivative.hpp"

namespace dgpc::detail::lagged {

Terms::Terms(const Equations& equations, int states) : equations_(tidied(equations)) {
  Graph& graph = equations_.graph;
  const std::vector<bool> ito(equations_.noises.size(), true);
  drift_ = dense(converted_drift(equations_, ito), equations_.size());
  drift_.resize(states);
  slopes_ = gradients(graph, drift_);

  // A jump has the derivative zero, so the slopes alone do not show one.
  std::vector<bool> moves(graph.size());
  std::vector<bool> jumps(graph.size());
  for (int id = 0; id < graph.size(); ++id) {
    moves[id] = graph[id].op == Op::variable && graph[id].value < states;
    for (const Term& term : graph[id].terms) {
      moves[id] = moves[id] || moves[term.node];
      jumps[id] = jumps[id] || jumps[term.node];
    }
    jumps[id] = jumps[id] || (moves[id] && graph.jumps(id));
  }
  std::vector<bool> is_pushed(states);
  for (const Field& noise : equations_.noises) {
    for (const Component& part : noise) is_pushed[part.variable] = true;
  }
  for (const Boundary& boundary : equations_.boundaries) is_pushed[boundary.state] = true;
  for (int i = 0; i < states; ++i) {
    std::erase_if(slopes_[i], [&](Component slope) { return slope.variable >= states; });
    const auto bends = [&](Component slope) -> bool { return moves[slope.node]; };
    const bool is_straight = !jumps[drift_[i]] && std::ranges::none_of(slopes_[i], bends);
    is_affine_ = is_affine_ && is_straight;
    if (is_straight && !is_pushed[i] && slopes_[i].size() == 1) {
      velocities_.push_back(slopes_[i].front().variable);
    }
  }
}

Matrix Terms::values(const std::vector<int>& roots, const Matrix& points) const {
  Evaluator evaluator(equations_.graph, equations_.size(), roots);
  Matrix block(equations_.size(), kLanes);
  Matrix result(std::ssize(roots), points.columns());
  for (Index from = 0; from < points.columns(); from += kLanes) {
    const Index lanes = std::min(kLanes, points.columns() - from);
    for (Index i = 0; i < block.rows(); ++i) std::copy_n(points[i] + from, lanes, block[i]);
    const double* rows = evaluator(block.data(), lanes, 0.0);
    for (Index i = 0; i < result.rows(); ++i) {
      std::copy_n(rows + i * kLanes, lanes, result[i] + from);
    }
  }
  return result;
}

Matrix Terms::drift(const Matrix& points) const { return values(drift_, points); }

Matrix Terms::slopes(const std::vector<double>& point) const {
  Matrix column(std::ssize(point), 1);
  std::ranges::copy(point, column.data());
  std::vector<int> roots;
  for (const Field& row : slopes_) {
    for (const Component& slope : row) roots.push_back(slope.node);
  }
  const Matrix entries = values(roots, column);
  Matrix result(std::ssize(drift_), std::ssize(drift_));
  for (Index i = 0, next = 0; i < result.rows(); ++i) {
    for (const Component& slope : slopes_[i]) result[i][slope.variable] = entries[next++][0];
  }
  return result;
}

}  // namespace dgpc::detail::lagged
