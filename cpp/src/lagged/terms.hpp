// The drift of a model in Ito's sense, and what its form allows at two times.
#pragma once

#include <vector>

#include "graph/equations.hpp"
#include "graph/program.hpp"

namespace dgpc::detail::lagged {

class Terms {
 public:
  // The first `states` variables are states, and the rest are parameters.
  Terms(const Equations& equations, int states);

  // Whether the drift is A x + b, where A and b depend on the parameters alone.
  [[nodiscard]] bool is_affine() const { return is_affine_; }
  // `points` has a row for each variable, and the result one for each state.
  [[nodiscard]] Matrix drift(const Matrix& points) const;
  // The drift's Jacobian at one point.
  [[nodiscard]] Matrix slopes(const std::vector<double>& point) const;
  // The states that are a multiple of the rate of change of a state without noise or boundaries, as
  // a velocity is of a position. Their spectra vanish at zero frequency.
  [[nodiscard]] const std::vector<int>& velocities() const { return velocities_; }

 private:
  [[nodiscard]] Matrix values(const std::vector<int>& roots, const Matrix& points) const;

  Equations equations_;
  std::vector<int> drift_;
  std::vector<Field> slopes_;
  std::vector<int> velocities_;
  bool is_affine_ = true;
};

}  // namespace dgpc::detail::lagged
