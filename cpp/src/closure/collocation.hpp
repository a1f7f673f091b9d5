// Integrates the moment equations m' = G(t) m when they depend on time.
//
// The method is Radau IIA collocation with eight stages. It has order 15 and damps stiff modes at
// once; see Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5. The stage
// values solve the linear equations M_i = m + h sum_j a_ij G(t + c_j h) M_j, one block of G after
// another. Each step is taken both whole and in two halves. Their difference sets the next step,
// the halves advance the result, and the whole step advances its twin.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "closure/meter.hpp"
#include "closure/moment_operator.hpp"

namespace dgpc::detail {

// One instance serves one thread.
class Collocation {
 public:
  static constexpr int kStages = 8;
  // Larger blocks cost more to factorise than a great many short steps that are solved by
  // iteration.
  static constexpr int kLargestFactorised = 1500;
  // Writes coefficient c at times[k] to out[c * kStages + k]. The times are inside a step.
  using Coefficients = std::function<void(const double* times, double* out)>;

  Collocation(const PolynomialForm& form, const MomentOperator& equations);
  Collocation(const Collocation&) = delete;
  Collocation& operator=(const Collocation&) = delete;
  ~Collocation();

  // Advances across `landmarks`, between which the coefficients must be smooth and resolved.
  void advance(const std::vector<double>& landmarks, const Coefficients& coefficients,
               std::vector<double>& moments, std::vector<double>& twin, Meter& meter);

 private:
  class Stepper;
  std::unique_ptr<Stepper> stepper_;
};

}  // namespace dgpc::detail
