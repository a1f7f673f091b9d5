// What a grid needs to know of a model with one random state x: dx = a dt + sqrt(2 D) dW in Ito's
// sense, the places where a and D are not smooth, and what happens to a path that gets there.
//
// The other variables are parameters or follow ordinary differential equations. The ends are
// classified as in Karlin and Taylor, A Second Course in Stochastic Processes (1981), chapter 15.
#pragma once

#include <set>
#include <vector>

#include "graph/equations.hpp"
#include "graph/program.hpp"
#include "grid/profile.hpp"
#include "grid/walls.hpp"

namespace dgpc::detail {

// A time, and the values of all variables then. The entry of x is the centre of the law.
struct Instant {
  double time;
  std::vector<double> values;
};

struct Local {
  double drift;
  double diffusion;
};

// Functions that change sign at the seams of `roots`, or if `only_kinks`, at their kinks and jumps.
std::set<int> switches_in(Graph& graph, const std::vector<int>& roots, bool only_kinks = false);

class Coefficients {
 public:
  // `guarded` are the arguments that a DomainWatch observes.
  Coefficients(Equations& equations, int state, const std::vector<int>& guarded);

  [[nodiscard]] int state() const { return state_; }
  // Whether a and D are the same at all times.
  [[nodiscard]] bool autonomous() const { return autonomous_; }
  // Whether they change only in jumps, which no step spans.
  [[nodiscard]] bool is_stepwise() const { return is_stepwise_; }
  // The variables other than x that change.
  [[nodiscard]] const std::vector<int>& companions() const { return companions_; }
  [[nodiscard]] double cost() const { return local_.cost(); }
  [[nodiscard]] Walls& walls() { return walls_; }

  void evaluate(const Instant& when, const std::vector<double>& x, std::vector<Local>& result);
  Local at(const Instant& when, double x);
  // One row for each guarded argument.
  Matrix guarded(const Instant& when, const std::vector<double>& x);

  // The rate at which each variable's own drift changes with it.
  std::vector<double> rates(const Instant& when);
  // An Euler step of the drift's path that takes the damping in `rates` implicitly. The step has
  // the length h, and reads the drift at `time`. It moves x only if `with_state`.
  void follow(Instant& when, double time, double h, const std::vector<double>& rates,
              bool with_state);

  // Makes the step of x that follow() took from `before` fully implicit. A grid that moves so sees
  // no drift at its centre, however narrow the law is.
  void polish(Instant& when, double before, double h);

  // The seams in [low, high], in order: kinks, jumps, poles, centres of sharp features, and zeros
  // of the noise. Those that move with time are left to the refinement of the grid.
  std::vector<double> seams(const Instant& when, double low, double high);
  // The end that a seam makes for a law on one side of it. It is open if paths go through.
  // `reach` is a length over which the law varies, negative if the law lies below the seam.
  End end_at(const Instant& when, double seam, double reach);
  // The same for a wall. Where the noise dies on it, paths may never get there.
  End end_at(const Instant& when, const Wall& wall, double reach);
  // Whether a seam lies at x, up to rounding.
  bool has_seam(const Instant& when, double x);
  // The nearest seam between `from` and `to` that no path passes, or else `to`.
  double barrier(const Instant& when, double from, double to);

 private:
  struct Approach;
  Approach approach(const Instant& when, double seam, double reach);
  struct Nodes;
  static Nodes read(Equations& equations, int state);
  Coefficients(const Equations& equations, const Nodes& nodes, const std::vector<int>& guarded);
  const double* run(Evaluator& evaluator, const Instant& when, const double* x, Index lanes);
  double crossing(const Instant& when, int which, double low, double high);

  int state_;
  bool autonomous_;
  bool is_stepwise_;
  int noise_count_;
  int switch_count_;
  int guard_count_;
  std::vector<int> companions_;
  Evaluator local_;
  Evaluator path_;
  Evaluator rates_;
  Evaluator switches_;
  Evaluator guarded_;
  Walls walls_;
  Matrix block_;
};

}  // namespace dgpc::detail
