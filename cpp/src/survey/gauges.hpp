// What the survey measures on its paths after each step.
#pragma once

#include <vector>

#include "graph/program.hpp"
#include "motion/cloud.hpp"
#include "motion/splitting.hpp"
#include "survey/passages.hpp"

namespace dgpc::detail {

// Enough paths for a rough quantile of a rate, and half a block of the evaluator.
constexpr Index kSurveyPaths = 32;

// The inverse time scale of the dynamics: that of the drift's Jacobian plus the square of that of
// each noise, or the rate of a passage through a wave or a pulse if that is higher.
class RateGauge {
 public:
  RateGauge(Equations& equations, const Splitting& splitting);

  double operator()(const Cloud& cloud, double t);
  // Of the last cloud: the rate of the drift's Jacobian alone.
  [[nodiscard]] double fastest() const { return fastest_; }

 private:
  [[nodiscard]] double excited_rate(const Cloud& cloud, const double* slopes) const;

  const Field& drift_;
  Evaluator evaluate_;  // the rate of the drift, that of the noise, and for a large model the drift
  PassageGauge passages_;
  double fastest_ = 0.0;
  Matrix block_;
};

// The share of a variable's variance that noise adds in a given time, averaged over the variables.
class RenewalGauge {
 public:
  explicit RenewalGauge(const Equations& equations);

  double operator()(const Cloud& cloud, double t, double span);

 private:
  Evaluator fields_;
  std::vector<int> variables_;  // that each noise coefficient moves
  Matrix block_;
  std::vector<double> added_;
};

}  // namespace dgpc::detail
