// The parts of a split step, on one block of points. One instance serves one thread.
#pragma once

#include <array>
#include <optional>
#include <utility>

#include "graph/program.hpp"
#include "motion/integrator.hpp"
#include "motion/splitting.hpp"

namespace dgpc::detail {

// The increments of one noise, for each point of a block.
struct Increments {
  Lanes values{};
  bool is_final = false;                // whether they need no clipping at an edge
  std::array<bool, kLanes> straight{};  // near an edge: move by value * V instead of flowing
};

// Two increments with the mean, variance and skewness of a square-root diffusion near its edge.
struct EdgeRule {
  // `distance` is the increment, reversed, that would carry a straight move to the edge.
  EdgeRule(double distance, double h);
  // Whether a flow with increments up to `largest` might leave the domain.
  static bool applies(double distance, double largest, double h) {
    return std::abs(distance) < 0.5 * largest + 0.6 * std::sqrt(h);
  }
  double toward;
  double away;
  double away_weight;
};

class Flows {
 public:
  // Both arguments must outlive it.
  Flows(const Equations& equations, const Splitting& splitting);

  // A row of kLanes values for each variable.
  Matrix block;
  Index lanes = 0;

  // Classical Runge-Kutta steps of at most `courant` over the block's fastest rate, which all the
  // points share. Where those would be too many, unstable or blind to a feature, it is follow().
  // Points that run away come back as not finite.
  void drift(double t, double h, double courant);
  // Each point takes its own steps, to a tolerance that goes with the fourth power of `courant`.
  // Returns the number of attempted steps.
  int follow(double t, double h, double courant);
  // Each point's signed distance from the nearest edge, or null if the noise needs no EdgeRule.
  // Unless `always`, that includes a noise whose increments are clipped.
  const double* edge_distances(int noise, double t, bool always = false);
  void kick(int noise, double t, double h, const Increments& increments);

  // The drift's components, then its rate.
  const double* slopes(double t) { return first_stage_(block.data(), lanes, t); }
  // The work since the last call.
  double take_work() { return std::exchange(work_, 0.0); }

 private:
  struct Noise {
    Evaluator field;
    Evaluator bend;
    Evaluator edges;
    Evaluator divisors;
    Evaluator strengths;
  };

  const double* evaluate(Evaluator& evaluator, double t);
  void keep(const Field& field, Matrix& copy);
  const double* runge_kutta(const Field& field, Evaluator& slope, const double* first, double t,
                            double dt, double h);
  void flow(int noise, double t, const double* increments);
  // False if the steps had to be given up. The points are then still in before_.
  bool shared_steps(double t, double h, double courant);
  bool was_stable(const double* first, const double* last, double t, double h);
  const double* nearest_edges(const Edges& edges, const double* values);
  void stop_at_edges(int noise, double t);
  void flow_among_edges(int noise, double t, double h, const Increments& increments);
  void reflect(int noise, double t, Index pole);

  const Equations& equations_;
  const Splitting& splitting_;
  Evaluator first_stage_;
  Evaluator drift_;
  std::vector<Noise> noises_;
  Matrix origin_;
  Matrix sum_;
  Matrix velocity_;
  Matrix straight_;
  Matrix before_;
  Matrix after_;
  Matrix arguments_;  // the values of Edges::nodes before a kick
  Matrix divisors_;
  std::optional<Integrator> integrator_;  // made when it is first needed
  Lanes distances_{};
  double work_ = 0.0;
};

}  // namespace dgpc::detail
