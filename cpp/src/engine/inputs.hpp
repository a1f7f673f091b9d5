// The variables at the start: an offset plus linear maps of independent sources.
#pragma once

#include <vector>

#include "laws/law_data.hpp"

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

}  // namespace dgpc::detail
