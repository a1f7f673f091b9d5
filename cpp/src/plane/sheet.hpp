// Carries the law of two random states through time, for one value of the random parameters.
//
// Rough paths divide the output times into stages and propose a box for each. A stage is crossed
// on one grid, and crossed again on a better one if the law met an edge. A rehearsal on coarse
// grids finds the boxes and the `Stakes` cheaply.
#pragma once

#include <functional>

#include "plane/crossing.hpp"
#include "plane/pilot.hpp"

namespace dgpc::detail::plane {

// The times between two others at which the forcing makes a step end, with those two.
using Landmarks = std::function<std::vector<double>(double, double)>;

struct Sheet {
  std::vector<Snapshot> laws;  // at each time after the first
  // The relative error that a comparison with other resolutions might not show.
  double doubt = 0.0;
};

// Some of `start` must be alive. For the limit of long times, `times` are the start and kForever.
// Throws SolverError if no box holds the law.
Sheet solve_sheet(const Tools& tools, const Patches& start, const std::vector<double>& times,
                  const Landmarks& landmarks, const Fineness& fineness);

}  // namespace dgpc::detail::plane
