// The times at which an expression of time alone has a kink, a jump or a singularity.
//
// Each of these happens where the argument of an operation crosses a level: 0 for abs, step or a
// division, a whole number for floor, the time of a row for a table. The search goes from the
// inside of the expression outwards, so that each argument is smooth between the breaks already
// found. A stretch is dropped when bounds on the argument exclude every level, is solved by
// bracketing when bounds on the slope show it to be monotone, and is halved otherwise.
#pragma once

#include <unordered_map>
#include <vector>

#include "graph/interval.hpp"

namespace dgpc::detail {

// More landmarks than this would take any engine hours.
constexpr double kMostLandmarks = 2.5e6;
[[noreturn]] void refuse_too_many_landmarks(Interval span);

// Times closer than this to t differ from it only by rounding: 64 units in the last place, or near
// t = 0 a distance that stays clear of kDomainFloor.
inline double time_resolution(double t) { return std::max(0x1p-46 * std::abs(t), 1e-150); }

// The stretch without its ends, on which a jump at an end has taken its side.
inline Interval interior(Interval times) {
  const double middle = times.middle();
  return {std::min(times.low + time_resolution(times.low), middle),
          std::max(times.high - time_resolution(times.high), middle)};
}

class Breaks {
 public:
  Breaks(Graph& graph, Interval span) : graph_(graph), span_(span) {}

  // The start of the span, the breaks of all parts of `roots` that depend on time alone, and the
  // end of the span, in increasing order.
  std::vector<double> of(const std::vector<int>& roots);

 private:
  const std::vector<double>& made_by(int node);

  Graph& graph_;
  Interval span_;
  std::unordered_map<int, std::vector<double>> made_;
};

}  // namespace dgpc::detail
