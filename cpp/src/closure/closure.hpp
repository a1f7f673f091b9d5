// The engine of exact moments, and what error control needs to know before it runs it.
#pragma once

#include <memory>
#include <vector>

#include "dgpc/exact_moments.hpp"
#include "engine/engine.hpp"

namespace dgpc::detail {

// The engine takes any time in one call of advance(). For a model that does not depend on time,
// advance(infinity) gives the limit, or throws SolverError if there is none for some value of the
// random parameters. This throws ModelError if the moments do not close.
std::unique_ptr<Engine> make_engine(const Setup& setup, const ExactMoments& method);

struct ClosureSurvey {
  bool closes = false;
  // For each axis, the fewest nodes that follow the coefficients of the equations at the output
  // times. It is zero where no rule will: they have a kink along it, or vary too fast.
  std::vector<int> fewest_nodes;
  // The work for each node of the scalar axes, and the bytes of its laws.
  double cost = 0.0;
  double bytes = 0.0;
};

ClosureSurvey survey_closure(const Setup& setup, int order, const std::vector<double>& times);

}  // namespace dgpc::detail
