// Replaces the states that merely keep time by their formulas in t.
//
// A clock is a state without noise whose start is known and whose drift f depends on time alone,
// perhaps through other clocks. It equals its start plus the integral of f. Once the equations read
// that formula, a pulse or a period in the clock is one in t, and graph/forcing.hpp finds it. The
// clock keeps its own equation, so its value is reported as before.
#pragma once

#include "engine/engine.hpp"

namespace dgpc::detail {

Setup with_clocks_replaced(Setup setup);

}  // namespace dgpc::detail
