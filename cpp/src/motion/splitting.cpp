#include "motion/splitting.hpp"

#include "graph/derivative.hpp"
#include "motion/features.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {

Splitting::Splitting(Equations& equations) {
  std::vector<bool> ito;
  for (const Field& field : equations.noises) {
    Noise noise{field, derivatives_along(equations.graph, field, nodes_of(field)),
                Edges(equations, field), Poles(equations, field)};
    if (std::ranges::count(noise.bend, Graph::kZero) == std::ssize(noise.bend)) noise.bend.clear();
    ito.push_back(!noise.edges.empty());
    noises.push_back(noise);
  }
  drift = converted_drift(equations, ito);
  rate = rate_of(equations.graph, drift);
  needs_own_steps = has_hidden_features(equations, drift);

  const int count = count_of(noises);
  const bool commute = noises_commute(equations);
  for (int j = 0; j < count; ++j) kicks.push_back({j, commute || j + 1 == count ? 1.0 : 0.5});
  for (int j = count - 2; j >= 0 && !commute; --j) kicks.push_back({j, 0.5});
}

}  // namespace dgpc::detail
