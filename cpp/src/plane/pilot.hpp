// Proposes the stages and the boxes of a grid from a few rough paths. The grid itself then checks
// them.
#pragma once

#include "plane/box.hpp"

namespace dgpc::detail::plane {

// How far the paths went on one side of one state.
struct Tail {
  double inner;  // about 1.4 standard deviations out
  double outer;  // about 3
  double extreme;
};

// Consecutive intervals that one box serves.
struct Stage {
  int end;  // the index of its last time
  // Whether its box holds all that came before. It then starts afresh from the first time, since
  // moving a density to a coarser grid leaves ripples.
  bool is_afresh;
  Box box;
  std::array<std::array<Tail, 2>, 2> tails;

  // Makes the box hold all but `tolerance` of the variance, if the tails are normal.
  void widen(double tolerance);
};

// The stages from times[0] to the last time. One ends when its box would be `slack` times as wide
// as a part of it needs. This also sets the frame gliding, where that helps.
std::vector<Stage> plan_stages(Fields& fields, const Masses& start,
                               const std::vector<double>& times, double slack);

}  // namespace dgpc::detail::plane
