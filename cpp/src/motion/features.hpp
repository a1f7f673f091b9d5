// The places where a drift can change faster than its Jacobian or an error estimate would tell.
//
// A step can pass over a narrow pulse without any of its stages noticing. But every pulse is some
// function of an argument a, which is known from the graph, and so is its speed a' along a path.
// Steps of at most |a / a'| approach the place where a is zero, and cannot jump over it.
#pragma once

#include <memory>
#include <vector>

#include "graph/equations.hpp"

namespace dgpc::detail {

struct Feature {
  enum class Kind {
    wave,   // sin or cos
    swell,  // exp, tanh and their like, which change where the argument is of order one
    pole,   // a divisor, root or logarithm
    kink,   // a kink or a jump where the argument is zero
    stair,  // floor
    table,
  };

  // The longest step that neither passes over the feature nor crosses a kink.
  [[nodiscard]] double reach(double value, double speed) const;

  Kind kind;
  int argument;
  // The argument follows time, parameters and phases only, and so meets the feature on a schedule.
  bool is_scheduled;
  std::shared_ptr<const Table> table;
};

std::vector<Feature> features_of(Graph& graph, const Field& drift);

// Whether steps that all points share can miss a feature, even on a mesh that fits the forcing.
// That is so if each point meets it at its own time, if the forcing has kinks or poles, or if
// a kink follows states that no noise reaches. Steps that `keep_inside` their ends see the forcing.
bool has_hidden_features(Equations& equations, const Field& drift, bool keep_inside = false);

}  // namespace dgpc::detail
