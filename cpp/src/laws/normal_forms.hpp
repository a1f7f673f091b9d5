// The linear forms through which an expression reads the variables of a normal law.
#pragma once

#include <vector>

#include "graph/program.hpp"
#include "laws/moment_law.hpp"

namespace dgpc::detail {

// The directions d_j of one component, in which X = m + sum_j d_j z_j as far as the expression
// sees.
struct NormalFrame {
  std::vector<double> centre;
  std::vector<std::vector<double>> directions;
  // How many of them, from the first, the kinks depend on.
  int kinked = 0;
};

class NormalForms {
 public:
  NormalForms(const Graph& graph, int root, const MomentLaw& law);

  [[nodiscard]] NormalFrame frame(Index component, double t);
  // Whether some frame had a kink whose argument differs between the components but does not vary
  // within one. No rule in the random parameters converges quickly across that.
  [[nodiscard]] bool has_bare_kink() const { return has_bare_kink_; }
  // The places within `reach` at which the expression is not smooth along the first direction,
  // and both ends.
  [[nodiscard]] std::vector<double> breaks(const NormalFrame& frame, double t, double reach) const;

 private:
  // The arguments of the kinks come first among the forms.
  std::vector<int> find_forms();
  [[nodiscard]] bool has_kink_between_components(const NormalFrame& frame, double t) const;

  const MomentLaw& law_;
  Graph graph_;
  int root_;
  bool has_bare_kink_ = false;
  std::vector<int> arguments_;  // of the kinks
  int kinked_forms_ = 0;
  std::vector<Field> slopes_;
  std::vector<Evaluator> evaluators_;  // of the slopes of each form
};

}  // namespace dgpc::detail
