// Carries the law of one random state through time, for one value of the random parameters.
//
// Each step is tried on the current grid, and repeated on a better one if its result is not
// resolved or has been cut off. While the law is narrow and far from any seam, the grid travels
// with it. A point that no noise has reached yet has no grid at all.
#pragma once

#include "graph/domain.hpp"
#include "grid/extrapolation.hpp"
#include "grid/mesher.hpp"

namespace dgpc::detail {

// What all the lines of one run share.
struct LineTools {
  Coefficients& coefficients;
  const Accuracy& accuracy;
  const ElementBasis& basis;
  Extrapolation& stepper;
  Workers& workers;
};

class Line {
 public:
  // `start` is the law of the state as point masses.
  Line(const LineTools& tools, Rule start, Instant now);

  // The forcing must be smooth up to `end`. `horizon` is the next time at which the law is read.
  void advance(double end, double horizon);
  // Goes to the invariant measure. Throws SolverError if there is none.
  void settle();

  [[nodiscard]] Rule points() const { return law_.elements.empty() ? start_ : law_.points(); }
  [[nodiscard]] const Instant& now() const { return now_; }
  // The relative error from the mass that has left the box, and from rounding.
  [[nodiscard]] double lost() const { return lost_ + rounding_; }

 private:
  void adopt(const Profile& earlier);
  double width_after(double x, double h, double end);
  double first_step(double end);
  void begin(double end, double horizon);
  bool moves_alone(double end);
  bool travels(double& h, double horizon);
  Attempt open(Profile& law, Instant& when, double end, bool travelling);
  void step(double end, double horizon);
  void shorten(double h);

  LineTools tools_;
  Mesher mesher_;
  Rule start_;  // the point masses, until a step has spread them
  Profile law_;
  Instant now_;
  double step_ = HUGE_VAL;
  double lost_ = 0.0;
  double rounding_ = 0.0;
  bool rough_ = true;  // no step has smoothed the start yet
};

}  // namespace dgpc::detail
