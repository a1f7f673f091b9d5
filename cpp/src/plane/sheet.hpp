// Carries the law of two random states through time, for one value of the random parameters.
//
// Rough paths divide the output times into stages and propose a box for each. A stage is crossed
// on one grid, and crossed again on a larger one if the law met an edge.
#pragma once

#include <deque>

#include "plane/pilot.hpp"
#include "plane/stepper.hpp"
#include "plane/trail.hpp"

namespace dgpc::detail::plane {

// What one resolution sets.
struct Fineness {
  Fineness(int resolution, int highest_moment);

  int nodes;         // along each axis
  int reach;         // of the stencils, on each side
  double tolerance;  // for each edge of the box
  int moments;
};

// The times between two others at which the forcing makes a step end, with those two.
using Landmarks = std::function<std::vector<double>(double, double)>;

class Sheet {
 public:
  Sheet(Fields& fields, Workers& workers, Masses start, const Fineness& fineness);

  // Goes from times[0] to times[1]. The later times are those that will be asked for next. Throws
  // SolverError if no box holds the law.
  void advance(const std::vector<double>& times, const Landmarks& landmarks);

  [[nodiscard]] const Masses& law() const { return law_; }
  // The relative error that a comparison with other resolutions might not show.
  [[nodiscard]] double doubt() const { return std::min(lost_ + worst_, 1.0); }

 private:
  // One try at a stage.
  struct Crossing {
    std::deque<Masses> laws;
    Box better{};
    double worst = 0.0;        // the error that does not add up from stage to stage
    double lost = 0.0;         // and the error that does
    double danger = HUGE_VAL;  // the largest error from one edge
    bool is_tight = true;
    bool is_stable = true;
  };

  [[nodiscard]] Pair outside(const Span& span, int axis) const;
  std::vector<Pair> other_wells(const Mesh& mesh, double t);
  bool has_one_well(const Mesh& mesh, const Buffer& weights, double t);
  Crossing cross(const Box& box, const std::vector<double>& times, const Landmarks& landmarks);
  void judge_edges(const Mesh& mesh, const Trail& trail, double t, double lasting,
                   Crossing& result);
  void run_stage(Box box, const std::vector<double>& times, const Landmarks& landmarks);

  Fields& fields_;
  Workers& workers_;
  Fineness fineness_;
  Masses law_;
  std::deque<Masses> ready_;
  std::deque<Stage> stages_;
  int done_ = 0;  // the intervals since the stages were planned
  double age_ = 0.0;
  double worst_ = 0.0;
  double lost_ = 0.0;
};

}  // namespace dgpc::detail::plane
