// Symbolic derivatives on the graph. A jump has the derivative zero.
#pragma once

#include <vector>

#include "graph/graph.hpp"

namespace dgpc::detail {

// (direction . grad) f for each f in `functions`.
std::vector<int> derivatives_along(Graph& graph, const Field& direction,
                                   const std::vector<int>& functions);
Field derivative_along(Graph& graph, const Field& direction, const Field& field);

// The rate of change of each function along dx = drift dt, with time moving too.
std::vector<int> rates_along(Graph& graph, const Field& drift, const std::vector<int>& functions);

// The gradient of each function, sorted by variable. The cost follows the non-zero entries.
std::vector<Field> gradients(Graph& graph, const std::vector<int>& functions);

// a + weight * b.
Field add_fields(Graph& graph, const Field& a, const Field& b, double weight);

// The Lie bracket [a, b] = (a . grad) b - (b . grad) a.
Field bracket(Graph& graph, const Field& a, const Field& b);

}  // namespace dgpc::detail
