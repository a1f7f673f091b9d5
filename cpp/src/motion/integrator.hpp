// Follows the drift to a tolerance, with each point of a block taking its own steps.
//
// A step is accepted if each variable's estimated error is within the tolerance, relative to the
// variable's size. No step passes over a feature of the drift (features.hpp): a point stops just
// short of a kink, and is then nudged across it. The block takes implicit steps while those pay, so
// that the cost of a stiff model follows its slow scale.
#pragma once

#include "motion/trial_steps.hpp"

namespace dgpc::detail {

class Integrator {
 public:
  Integrator(const Equations& equations, const Field& drift);

  // Moves the points from t to t + span. Those that run away come back as not finite. Throws
  // SolverError if a path is too fast to follow. Returns the number of attempted steps.
  int follow(Matrix& block, Index lanes, double t, double span, double tolerance);
  double take_work() { return steps_.take_work(); }

 private:
  struct Path {
    double elapsed = 0.0;
    double wanted = 0.0;          // the step that error control asks for
    double nudge = 0.0;           // a step this short may cross a kink, whatever its error
    int stalls = 0;               // attempts in a row that have hardly advanced the time
    bool is_on_schedule = false;  // whether the nearest feature is a scheduled one
    bool is_at_feature = false;
    bool is_done = false;
  };

  [[nodiscard]] double rate(Index lane) const;
  [[nodiscard]] double next_step(Index lane);
  // The variable to blame for a path that has stalled.
  [[nodiscard]] int fastest_variable(Index lane) const;
  void measure_rounding();
  void measure_errors();
  void reject_leaps();
  void conclude(Index lane);
  void choose_method();

  PathEquations equations_;
  TrialSteps steps_;
  Index moving_;  // variables, without time
  Index lanes_ = 0;
  double span_ = 0.0;
  double tolerance_ = 0.0;
  double least_nudge_ = 0.0;
  double most_nudge_ = 0.0;
  bool is_implicit_ = false;
  int doubts_ = 0;    // recent steps that spoke for the other method
  int patience_ = 0;  // how many of those it takes to change
  std::array<Path, kLanes> paths_{};
  Lanes h_{};
  Lanes excess_{};   // each step's error over what is allowed
  Matrix peaks_;     // the largest size of each variable so far
  Matrix rounding_;  // the rounding error of each slope
  Matrix damping_;   // |J_ii|
};

}  // namespace dgpc::detail
