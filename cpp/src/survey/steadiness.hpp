// Tells when the paths of a model without forcing have nothing new to show.
//
// It compares each stretch of steps with the one before, which is half as long. A variable is
// steady if it mixes, so that every path has roamed over the same unchanged spread, or if it is so
// slow that at its present pace it stays where it is until the end.
#pragma once

#include "motion/cloud.hpp"

namespace dgpc::detail {

class Steadiness {
 public:
  // Takes the paths after a step to time t, and says whether they are steady until `end`.
  bool operator()(const Cloud& cloud, double t, double end);

 private:
  struct Stretch {
    Matrix means;                   // over time, for each variable and path, less `origin_`
    std::vector<double> variances;  // over time and paths
    double from = 0.0;
  };

  void close();
  [[nodiscard]] bool is_steady(Index variable, double stretches_left) const;

  Index steps_ = 0;
  Index count_ = 0;             // of steps in the present stretch
  std::vector<double> origin_;  // near each variable's mean, so that its variance keeps its digits
  Stretch present_;
  Stretch earlier_;
};

}  // namespace dgpc::detail
