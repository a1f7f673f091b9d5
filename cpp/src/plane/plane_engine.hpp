// The engine that solves the Fokker-Planck equation of two random states on a grid.
//
// Random parameters get a product of Gauss rules, and each node of that has a grid of its own. No
// other variable may change. The law lists each grid's nodes in turn, with the second state running
// fastest, and after each grid the mass that it has lost to the boundaries. Some weights are
// negative.
#pragma once

#include <memory>

#include "dgpc/fokker_planck.hpp"
#include "engine/engine.hpp"
#include "engine/slices.hpp"

namespace dgpc::detail {

// Why a grid in these states cannot serve the boundaries or the watched expressions, or nothing.
std::string plane_obstacle(Equations equations, States states);

// For valid settings and no obstacle. The engine must be advanced to each of the `times` in turn.
// An expectation is resolved down to the share `faint` of its peak.
std::unique_ptr<Engine> make_plane_engine(const Setup& setup, const FokkerPlanck& method,
                                          States states, const std::vector<double>& times,
                                          double faint);

}  // namespace dgpc::detail
