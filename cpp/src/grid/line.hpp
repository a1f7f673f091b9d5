// Carries the law of one random state through time, for one value of the random parameters.
//
// Each step is tried on the current grid, and repeated on a better one if its result is not
// resolved or has been cut off. While the law is narrow and far from any seam, the grid travels
// with it. A point that no noise has reached yet has no grid at all.
//
// With absorbing boundaries the grid holds the law of the survivors, scaled to the mass one, so it
// stays accurate however few they are.
#pragma once

#include <set>

#include "graph/domain.hpp"
#include "grid/exits.hpp"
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
  // Lets the walls of this very instant act, after a jump that happens just now.
  void arrive();
  void set_demand(const Demand& demand) { law_.demand = demand; }
  // Goes to the invariant measure. Throws SolverError if there is none.
  void settle();

  // No rule for the absorbed paths may span the present time.
  void mark_break() { exits_.mark_break(); }

  // The law of the survivors, which is empty if there are none.
  [[nodiscard]] Rule points() const { return start_.nodes.empty() ? law_.points() : start_; }
  [[nodiscard]] const Instant& now() const { return now_; }
  // It has no elements while the law is a set of points.
  [[nodiscard]] const Profile& profile() const { return law_; }
  [[nodiscard]] const Exits& exits() const { return exits_; }
  // Whether this boundary has ever been the innermost on its side.
  [[nodiscard]] bool has_faced(int number) const { return faced_.contains(number); }
  // While a law fills a closed box, no place in it has much better prospects than another. If it
  // has done so up to now, this bounds what a unit of probability at an earlier time can add to the
  // survivors, relative to their number. Otherwise it is infinite.
  [[nodiscard]] double confinement() const { return confinement_; }
  // Whether the rate at which the last survivors went would by now have left far too few to
  // resolve.
  [[nodiscard]] bool is_long_gone(double t) const { return t >= long_gone_; }
  // The probability that each side of the box has lost since this was last asked.
  std::array<double, 2> take_spilled();
  // The relative error from the mass that has left the box, and from rounding.
  [[nodiscard]] double lost() const { return lost_ + rounding_; }
  // That from a singular end whose last element could not be made narrow enough.
  [[nodiscard]] double miscounted() const;

 private:
  bool travels(double& h, double horizon);
  Attempt open(Profile& law, Instant& when, double end, const Sway& sway);
  void step(double end, double horizon);
  void shorten(double h);
  void accept(Profile result, Instant then);
  [[nodiscard]] double caution() const;
  double action_rate(double h);
  [[nodiscard]] double rarity_by(double time, double end, double spent) const;

  // These are in line_start.cpp.
  void adopt(const Profile& earlier);
  double width_after(double x, double h, double end);
  double first_step(double end);
  void begin(double end, double horizon);
  bool moves_alone(double end);

  // These are in line_walls.cpp.
  void meet(const WallPair& walls, bool only_inwards);
  [[noreturn]] void refuse_meeting() const;
  void attach(int side);
  void shear(int side);
  void shear_points(int side);
  void roughen();
  void renormalise();
  void extinguish();

  LineTools tools_;
  Mesher mesher_;
  Rule start_;  // the point masses, until a step has spread them
  Profile law_;
  Instant now_;
  Exits exits_;
  std::set<int> faced_;
  double began_;
  double confinement_ = HUGE_VAL;
  double long_gone_ = HUGE_VAL;
  double action_ = 0.0;     // see action_rate
  double abandoned_ = 0.0;  // the survivors that were too few to follow
  double step_ = HUGE_VAL;
  double lost_ = 0.0;
  double rounding_ = 0.0;
  bool rough_ = true;  // no step has smoothed the start yet
};

}  // namespace dgpc::detail
