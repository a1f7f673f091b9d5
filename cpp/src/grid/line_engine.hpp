// The engine for one random state. Its law lists the survivors of each line in turn, and then the
// absorbed paths.
//
// How far into the tails a grid must be accurate depends on how small the answers are, and those
// are not known beforehand. A model with absorbing boundaries or watched expressions is therefore
// taken through all its output times at once, and taken again if the answers demand more than they
// were given.
#pragma once

#include <memory>

#include "dgpc/fokker_planck.hpp"
#include "engine/engine.hpp"

namespace dgpc::detail {

std::unique_ptr<Engine> make_line_engine(const Setup& setup, const FokkerPlanck& method, int state,
                                         const std::vector<double>& times, double faint);

}  // namespace dgpc::detail
