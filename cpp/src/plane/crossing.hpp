// One try at a stage: the law is carried across it on one grid, which is then judged.
#pragma once

#include "engine/forever.hpp"
#include "plane/stakes.hpp"

namespace dgpc::detail::plane {

// What one resolution sets.
struct Fineness {
  Fineness(int resolution, int highest_moment);

  double nodes;      // along each axis, for a normal law
  int reach;         // of the stencils, on each side
  double tolerance;  // for each edge of the box
  int moments;
};

struct Tools {
  Fields& fields;
  Payoffs& payoffs;
  Workers& workers;
  double faint;  // the share of its peak down to which an expectation is resolved
};

// What stays the same from try to try.
struct Passage {
  Patches start;
  std::vector<double> times;      // the start, then the outputs
  std::vector<double> landmarks;  // of the forcing, with both ends
  double age;                     // of the law at the start
  Stakes stakes;

  [[nodiscard]] bool is_limit() const { return times.back() == kForever; }
};

struct Crossing {
  std::vector<Snapshot> laws;
  Box box{};
  Box better{};
  double worst = 0.0;        // the error that does not add up from stage to stage
  double lost = 0.0;         // and the error that does
  double danger = HUGE_VAL;  // the largest error from one edge
  bool is_tight = true;
  bool is_stable = true;
};

// Throws SolverError if no grid can be laid out in the box, or if the steps are too many.
Crossing cross(const Tools& tools, const Passage& passage, Box box, const Fineness& fineness);

}  // namespace dgpc::detail::plane
