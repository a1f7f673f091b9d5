// Orthonormal modes m_k on an interval of length h:  dW = sum_k xi_k m_k(s) ds.
#pragma once

#include <vector>

#include "dgpc/methods.hpp"

namespace dgpc::detail {

class NoiseModes {
 public:
  NoiseModes(NoiseBasis basis, int count) : basis_(basis), values_(count) {}

  // Moves to the time s since the start of the interval.
  void evaluate(double s, double h);

  [[nodiscard]] const std::vector<double>& values() const { return values_; }
  // The variance of W(s) that the modes miss:  s - sum_k (integral of m_k from 0 to s)^2.
  [[nodiscard]] double missed_variance() const { return missed_; }
  // With fewer Runge-Kutta steps than this, the quadrature of the modes is a first-order error.
  [[nodiscard]] int substeps() const;

 private:
  NoiseBasis basis_;
  std::vector<double> values_;
  double missed_ = 0.0;
};

}  // namespace dgpc::detail
