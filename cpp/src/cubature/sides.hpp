// One side of a box: a range of a scalar source, with a Gauss rule in its tame variable.
#pragma once

#include <vector>

#include "engine/tame.hpp"
#include "motion/cloud.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

struct Side {
  Index begin = 0;  // a range of the source's sorted points
  Index end = 0;
  Index half = 0;  // where to cut it
  Cloud rule;
  Cloud probes;  // the rule, and weightless points near its ends, where a jump could hide
  std::vector<std::vector<double>> tests;  // functions on the probes that a smooth path hardly has
  double width = 0.0;  // the share of the source's variance; zero if the rule is exact
  double roughness = 0.0;
};

class SideMaker {
 public:
  SideMaker(const Source& source, int nodes, bool probed);

  [[nodiscard]] Index count() const { return law_.count(); }
  Side operator()(Index begin, Index end, Workers& workers);

 private:
  SortedLaw law_;
  std::vector<double> tame_;        // the law's values in the tame variable
  std::vector<double> importance_;  // the weights by which widths are measured
  double variance_;                 // of the tame values under those
  int nodes_;
  bool probed_;
  Lanczos lanczos_;
};

}  // namespace dgpc::detail
