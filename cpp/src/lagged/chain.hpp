// Two times of one stationary state, from a chain of births and deaths that stands for it.
//
// One state is reversible, so with its density p and its diffusion D the generator is
// L u = (p D u')' / p. The chain has the masses m of p at its nodes, and the conductances
// k = p D / h on its links. For u = (s - L)^-1 (x - mean), the currents J = k (u[i+1] - u[i]) obey
//
//   s J[i] / k[i] + (J[i] - J[i-1]) / m[i] + (J[i] - J[i+1]) / m[i+1] = h[i].
//
// Its elimination is a continued fraction without subtractions, so a rate of 1e-100 between two
// wells keeps all its digits. The spectrum is 2 sum |J|^2 / k at s = i omega, in which nothing
// cancels either. The autocovariance has the Laplace transform (variance - sum h J) / s, which is
// inverted by the trapezoidal rule on a parabola around the negative axis. Errors go in even powers
// of h.
//
// Source: Weideman and Trefethen, Parabolic and hyperbolic contours for computing the Bromwich
// integral, Math. Comp. 76 (2007).
#pragma once

#include <complex>
#include <vector>

#include "engine/engine.hpp"
#include "grid/coefficients.hpp"

namespace dgpc::detail::lagged {

class Chain {
 public:
  // The state is variable 0. The chain ends where the share of the variance beyond it is about
  // `leak`. Throws SolverError if there is no invariant measure with such tails.
  Chain(const Setup& setup, const Rule& start, double leak);

  // Lays `cuts` equal links over each element.
  void cut(int cuts);
  // If paths end at points where they stay, it has only those, and no links.
  [[nodiscard]] const Rule& law() const { return law_; }
  [[nodiscard]] Index links() const { return std::ssize(widths_); }
  std::vector<double> covariance(const std::vector<double>& lags);
  std::vector<double> spectrum(const std::vector<double>& omega);

 private:
  using Complex = std::complex<double>;

  void divide_steep_elements();
  [[nodiscard]] std::vector<Local> at_middles(int cuts);
  const std::vector<Complex>& currents(Complex s);

  Equations equations_;
  Coefficients model_;
  Instant when_;
  Workers workers_;
  std::vector<double> edges_;
  // The mass between the chain and a singular end, as a share of that up to the given place.
  std::array<double, 2> lumps_{};
  std::array<double, 2> lumped_to_{};
  Rule law_;
  std::vector<double> widths_;
  std::vector<double> resistances_;  // 1 / k
  double variance_ = 0.0;
  bool is_severed_ = false;  // some resistance is too large to hold
  std::vector<Complex> currents_;
  std::vector<Complex> passed_;
};

}  // namespace dgpc::detail::lagged
