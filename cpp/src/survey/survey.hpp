// A first look at a model: its structure, and its time scales along a few random paths.
#pragma once

#include <vector>

#include "engine/engine.hpp"

namespace dgpc::detail {

struct Survey {
  int random_variables = 0;
  int random_inputs = 0;  // the coordinates of the starting law
  int followers = 0;      // see graph/followers.hpp
  int noises = 0;
  bool additive = true;  // the noise does not depend on the variables
  bool commuting = true;
  bool polynomial = true;  // in the variables
  bool linear = true;      // so that the moments of each order form a closed system
  bool linear_drift = true;
  bool smooth = true;    // no kink or jump depends on a variable
  bool jumps = false;    // a discontinuity depends on a variable
  bool guarded = false;  // has a root or a logarithm of a variable, or a division by one
  bool timed = false;

  // rates[k] is the inverse time scale of the dynamics up to times[k]. They end early if a path
  // runs away.
  std::vector<double> times;
  std::vector<double> rates;
  // The root mean square over time of the drift's fastest rate, whether or not anything excites it.
  double fastest = 0.0;
  // The share of its variance that noise gives a variable within one time scale, on average. It is
  // measured only for a nonlinear drift in several random variables.
  double renewal = 0.0;
  // The times from the start to the end that resolve the forcing, as graph/forcing.hpp finds them.
  // Forcing whose timing is random is in the rates instead.
  std::vector<double> landmarks;
};

Survey survey(const Setup& setup, double end);

}  // namespace dgpc::detail
