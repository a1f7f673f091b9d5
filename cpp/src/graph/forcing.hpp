// Reads the dependence on time off the equations, so that no step can pass over a part of it.
//
// Between the breaks that breaks.hpp finds, each function of time f is smooth. Interval arithmetic
// bounds its third and fourth derivatives over a whole stretch, and a step h resolves it there if
//
//   h^k max |f^(k)| <= 1.5^k s    for k = 3 and 4,
//
// where s is half the range of f. For a sine that is 1.5 radians. A pulse cannot hide between
// samples, because the bounds hold at every time.
#pragma once

#include <vector>

#include "graph/breaks.hpp"
#include "graph/equations.hpp"

namespace dgpc::detail {

// No step that overlaps `times` may be longer than `step`.
struct StepLimit {
  Interval times;
  double step;
};

struct Forcing {
  std::vector<double> breaks;  // with the start and the end
  std::vector<StepLimit> limits;
};

// Of the parts of the drift and noise coefficients that depend on time alone. Throws ModelError if
// they need an absurd number of steps, and SolverError at a singularity that cannot be integrated.
Forcing read_forcing(Graph& graph, const std::vector<int>& drift, const std::vector<int>& noise,
                     Interval span);

// The breaks, and between them as few times as the limits allow.
std::vector<double> landmarks(Forcing forcing);

// Increasing times from start to end that include every kink and jump in t, and between which the
// forcing is smooth and resolved. They are graded towards integrable singularities. `known` has the
// value of each variable that is constant, and NaN for the others.
std::vector<double> landmarks(const Equations& equations, const std::vector<double>& known,
                              double start, double end);

// For a run whose steps are at most dt anyway: the ends of the span, the breaks, and the landmarks
// where the forcing needs shorter steps than that.
std::vector<double> stops(const Equations& equations, Interval span, double dt);

// How far inside a step its forcing is evaluated, as a share of the step. This is far more than the
// rounding in the time of a jump, and far less than any tolerance.
constexpr double kInsideShare = 1e-9;

// The time t, kept strictly inside a step. A jump or a singularity at an end of the step is then
// seen from the step's own side.
inline double inside(double t, double from, double to) {
  const double rounding = 4 * time_resolution(std::max(std::abs(from), std::abs(to)));
  const double margin = std::min(std::max(kInsideShare * (to - from), rounding), (to - from) / 2);
  return std::min(std::max(t, from + margin), to - margin);
}

}  // namespace dgpc::detail
