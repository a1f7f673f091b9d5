// Paths whose noise and inputs are `heat` times as wide as the model's, to find what is rare.
//
// An event that needs a normal deviate of z has the probability Phi(-z) in the model and
// Phi(-z / heat) among the scouts. Much the same holds for any event that small noise causes
// (Freidlin and Wentzell, Random Perturbations of Dynamical Systems, chapter 4).
#pragma once

#include "engine/engine.hpp"
#include "sampling/stiff_steps.hpp"

namespace dgpc::detail {

// The arguments of the kinks and jumps that depend on a random variable. Each changes sign at its
// kink.
std::vector<int> kink_arguments(Equations& equations, const Inputs& inputs);

struct Scouting {
  // For each output time, a column for each path. The rows are the variables, then the lowest value
  // so far of each kink's argument, then the highest. A path that has run away is not finite.
  std::vector<Matrix> places;
  double work = 0.0;
  std::vector<double> absorbed{};  // the share of the paths that each boundary has taken
};

// It gives up, and has no places, once its work exceeds `most_work`. A `cutting` with a substep
// makes the steps those of StiffSteps.
Scouting scout(const Setup& setup, const std::vector<double>& mesh,
               const std::vector<double>& times, Index paths, double heat, double most_work,
               const Cutting& cutting = {});

// The probabilities below zero and above it of each kink's argument, under a law at time t.
Matrix kink_sides(const Setup& setup, const LawData& law, double t);

}  // namespace dgpc::detail
