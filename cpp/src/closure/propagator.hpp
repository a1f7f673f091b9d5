// Carries the moments of one node of the rule in the parameters from one time to another.
//
// It picks the cheapest exact way: a dense exponential, a sparse series, or collocation where the
// equations depend on time. Everything is carried twice. The twin has its matrices changed in their
// last bits, or takes longer steps, so that the difference between the two shows the error.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <vector>

#include "closure/collocation.hpp"
#include "closure/exponential.hpp"
#include "closure/known_states.hpp"
#include "closure/moment_start.hpp"
#include "graph/program.hpp"

namespace dgpc::detail {

class MomentOverflow : public SolverError {
 public:
  using SolverError::SolverError;
};

// The equations that all the nodes share.
struct MomentSystem {
  // Throws ModelError if the moments do not close, and SolverError if they are too many.
  MomentSystem(const Equations& model, const MomentStart& start, int order);

  // The work to carry a node with these coefficients across `span` in `pieces` equal parts, where
  // the forcing has `landmarks` intervals.
  [[nodiscard]] double cost(const double* coefficients, double span, double pieces,
                            double landmarks) const;

  Equations equations;
  PolynomialForm form;
  bool is_timed;
  bool is_gaussian;
  // If present, it gives the covariances, and `moments` has only what the means need.
  std::optional<LyapunovOperator> lyapunov;
  MomentOperator moments;
};

struct NodeState {
  struct Copy {
    std::vector<double> moments;  // in the order of the MomentOperator
    std::vector<double> held;     // the value of each variable that is held
    Matrix covariance;            // if there is a LyapunovOperator
    Flow moment_flow;
    Flow covariance_flow;
  };
  std::array<Copy, 2> copies;  // the result and its twin
  // The value of each variable that is constant, and NaN for the others.
  std::vector<double> known;
  std::vector<double> coefficients;
  std::vector<Extent> box;
  // The time that the flows cover, or zero if there are none.
  double flow_span = 0.0;
};

// One instance serves one thread.
class Propagator {
 public:
  explicit Propagator(const MomentSystem& system);

  // This reads `start`, which remembers its moments, so only one thread may call it at a time.
  NodeState begin(const MomentStart& start, const RuleNode& node, double t);
  // Takes an infinite `to` for the limit. `span` is to - from, or else the last call's span if that
  // differs only by rounding. Throws SolverError with the cause if the node cannot be carried.
  void advance(NodeState& node, double from, double to, double span, Meter& meter);

  // The sign that each divisor had at the first node of the rule. Others must have the same.
  void expect_signs(const std::vector<double>& coefficients) { signs_ = coefficients; }

 private:
  void load(const NodeState::Copy& copy);
  void check_domain(NodeState& node, const double* coefficients, double t) const;
  void collocate(NodeState& node, double from, double to, Meter& meter);
  Flow flow(const SparsePattern& drift, const SparsePattern* noise, const NodeState& node,
            double span, bool twin, Meter& meter);

  const MomentSystem& system_;
  Evaluator evaluate_;
  std::vector<int> timed_;  // the coefficients that depend on time
  Evaluator evaluate_timed_;
  std::unique_ptr<Collocation> collocation_;
  std::optional<KnownStates> known_states_;
  Matrix point_;
  std::vector<double> values_;
  std::vector<double> signs_;
};

}  // namespace dgpc::detail
