// Follows the states that noise never reaches, when their own equations are not linear.
//
// Such a state is a known function of time to the others, so its equation may be any smooth one.
// On each segment its rate is a Legendre series, found by Picard's iteration
// z(t) <- z(start) + the integral of f(z, s). A segment is halved until the iteration converges,
// the last terms of the series are negligible, and no function of the states could hide a pulse.
#pragma once

#include <vector>

#include "closure/meter.hpp"
#include "closure/polynomial_form.hpp"
#include "graph/program.hpp"

namespace dgpc::detail {

// One instance serves one thread.
class KnownStates {
 public:
  explicit KnownStates(const PolynomialForm& form);

  // `point` has a row of kLanes for each variable, whose first entry is its value at the first of
  // `landmarks`. This returns the ends of the segments, which include the landmarks. A twin takes
  // longer segments. Throws SolverError if the states are too stiff or do not stay finite.
  const std::vector<double>& follow(Matrix& point, const std::vector<double>& landmarks, bool twin,
                                    Meter& meter);
  // Writes the states at a time within those segments to `point`.
  void place(double t, Matrix& point) const;

 private:
  bool fit(Matrix& point, double from, double to, double tolerance, Meter& meter);
  [[nodiscard]] bool resolves_arguments() const;

  std::vector<int> states_;
  std::vector<Op> functions_;  // that take a followed state, in the order of their arguments
  Evaluator evaluate_;         // the rates of the states, and then those arguments
  Matrix samples_;
  std::vector<double> ends_;
  // For each segment and state: the start, then the series of the rate times half the length.
  std::vector<double> series_;
};

}  // namespace dgpc::detail
