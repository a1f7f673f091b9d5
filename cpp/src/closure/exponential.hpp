// The exact flow of x' = A x, and of the Lyapunov equation C' = A C + C A' + Q.
//
// Over a time h they are x -> E x and C -> E C E' + W, with E = exp(h A) and W the integral of
// exp(s A) Q exp(s A') from 0 to h. Both come from Taylor series over a short time, which is then
// doubled: E <- E E and W <- W + E W E'. See Van Loan, "Computing integrals involving the matrix
// exponential", IEEE Transactions on Automatic Control 23 (1978). The cost grows with the
// logarithm of the stiffness and of the time, and the n^2 by n^2 operator is never formed.
//
// Plain squaring loses a slow rate beside a fast one, since exp(-1e-16) rounds to 1. So each
// diagonal entry is carried both as it is and minus one, and the more accurate sets the other.
// There are no solves and no rotations, so the result does not depend on the units of the states.
#pragma once

#include <vector>

#include "closure/meter.hpp"
#include "closure/moment_operator.hpp"

namespace dgpc::detail {

class Flow {
 public:
  Flow() = default;
  // `q` is empty if no covariance is wanted, and `rate` bounds the spectral radius of |A|.
  Flow(const Matrix& a, const Matrix& q, double span, double rate, Meter& meter);

  // The work of the constructor, in the units of Workers.
  static double cost(double size, double span, double rate);

  // Doubles the time until the flow no longer changes. It is false if that never happens.
  [[nodiscard]] bool settle(Meter& meter);

  void move_vector(std::vector<double>& x, Meter& meter) const;
  void move_covariance(Matrix& c, Meter& meter) const;

 private:
  void double_time(Meter& meter);
  [[nodiscard]] Matrix whole() const;

  Matrix off_diagonal_;
  std::vector<double> diagonal_;
  std::vector<double> diagonal_minus_one_;
  Matrix added_;  // W
};

// Replaces x by exp(span G) x, by Taylor series in steps of about 1 / rate. This suits a large
// sparse G that is not stiff.
void move_by_series(const SparsePattern& pattern, const std::vector<double>& values, double span,
                    double rate, std::vector<double>& x, Meter& meter);
double series_cost(const SparsePattern& pattern, double span, double rate);

}  // namespace dgpc::detail
