// The variables at the start: an offset plus linear maps of independent sources.
#pragma once

#include <vector>

#include "dgpc/errors.hpp"
#include "graph/equations.hpp"
#include "laws/point_law.hpp"

namespace dgpc::detail {

// Adds weight * (variable `coordinate` of the source) to the model's `variable`.
struct Loading {
  int variable;
  int coordinate;
  double weight;
};

// A continuous law comes as a fine quadrature rule. An earlier result is a source too.
struct Source {
  LawPointer law;
  std::vector<Loading> loadings;
};

struct Inputs {
  std::vector<double> offset;
  std::vector<Source> sources;
  double time = 0.0;
};

// Throws ModelError if the source is not held as points.
inline const PointLaw& points_of(const Source& source) {
  const auto* law = dynamic_cast<const PointLaw*>(source.law.get());
  if (law == nullptr) throw ModelError("only Galerkin can continue from a polynomial chaos");
  return *law;
}

// Marks the variables that are random at the start or can become so.
inline std::vector<bool> random_variables(const Equations& equations, const Inputs& inputs) {
  std::vector<bool> random(equations.size());
  for (const Source& source : inputs.sources) {
    for (const auto& [variable, coordinate, weight] : source.loadings) {
      if (source.law->covariance(coordinate, coordinate) > 0.0) random[variable] = true;
    }
  }
  return spread_randomness(equations, random);
}

}  // namespace dgpc::detail
