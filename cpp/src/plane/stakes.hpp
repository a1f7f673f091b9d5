// How much a law's tails matter to the rare things that are asked of it.
//
// An expectation and an absorbed probability have relative tolerances. If one rests on an event of
// probability P, then the box and the steps must not misplace more than P times the tolerance. A
// run finds out P for itself, and is repeated if that is far below what it assumed.
#pragma once

#include "plane/ledger.hpp"
#include "plane/payoffs.hpp"

namespace dgpc::detail::plane {

// No probability is resolved to a relative tolerance below this. Rounding in the steps is the
// limit.
constexpr double kRarest = 1e-10;

// At one output time.
struct Stakes {
  double rarity = 1.0;  // the smallest such P, now or later
  // The size that the tolerance of each watched expression refers to, now or later, or zero.
  std::vector<double> scales;
  // Where the rare events lie along each axis.
  std::array<std::vector<double>, 2> events;
};

// For the laws at the `times` after the first. `is_near` marks the absorbing boundaries that the
// law might reach. This raises each E|f| in the sums to what the stakes vouch for.
std::vector<Stakes> stakes_of(std::vector<Snapshot>& laws, const std::vector<double>& times,
                              Payoffs& payoffs, const std::vector<bool>& is_near, double faint);

// By what factor `found` asks for more than `assumed`.
double shortfall(const std::vector<Stakes>& assumed, const std::vector<Stakes>& found);

}  // namespace dgpc::detail::plane
