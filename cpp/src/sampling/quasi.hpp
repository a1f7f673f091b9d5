// Randomised quasi-Monte Carlo.
//
// Every path has the model's law, so only the step biases the result. The paths form kReplicates
// groups with independent scramblings, and the spread between the groups gives the error (P.
// L'Ecuyer, Randomized quasi-Monte Carlo: an introduction for practitioners, 2018).
//
// With `halvings`, each step is cut by a Brownian bridge, and each path is run twice, with opposite
// signs of the bridge. Runs that differ only in that setting follow the same noise, so their
// difference shows the bias with few paths (M. B. Giles and L. Szpruch, Antithetic multilevel Monte
// Carlo estimation for multi-dimensional SDEs without Levy area simulation, 2014).
#pragma once

#include "dgpc/quasi_monte_carlo.hpp"
#include "engine/engine.hpp"

namespace dgpc::detail {

// What the library itself may ask of a run, beyond the public settings.
struct Sampling {
  // Without Sobol points, the paths are independent.
  bool is_plain = false;
  // If the points of all the paths would take more bytes than this, fewer are kept: see ledger.hpp.
  double kept_bytes = HUGE_VAL;
  // The sources that are fine rules of continuous laws, and are to be drawn between their points
  // too.
  std::vector<int> continuous{};
  // The first halving whose bridge is reversed. With fewer halvings, each path is run once. Two
  // runs differ least if they share all the earlier bridges.
  int mirrored = 1;
};

// `mesh` runs from the start to the last of `times`, which are among its points. The engine has a
// law at those times only. Each group's points are adjacent in it.
std::unique_ptr<Engine> make_engine(const Setup& setup, const QuasiMonteCarlo& method,
                                    const std::vector<double>& mesh,
                                    const std::vector<double>& times,
                                    const Sampling& sampling = {});

}  // namespace dgpc::detail
