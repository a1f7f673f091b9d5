// Reads a model as a polynomial process, whose moments obey closed linear equations.
//
// The variables that are held fixed, and time, may enter in any way. In the others, the drift b and
// the covariance a = sigma sigma' of the noise must be polynomials. The moments close at every
// order if each state has a weight w_i such that b_i has weighted degree at most w_i, and a_ij at
// most w_i + w_j. With all weights one, these are the polynomial processes of Cuchiero,
// Keller-Ressel and Teichmann, Finance and Stochastics 16 (2012). Larger weights admit triangular
// systems, such as dy = x^2 dt with a linear x.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "graph/equations.hpp"
#include "laws/factors.hpp"

namespace dgpc::detail {

// For each product of states, the number of its coefficient.
using Polynomial = std::map<Factors, int>;

// The polynomials are in the states' distances from `origin`, and the drift is Ito's.
struct PolynomialForm {
  Graph graph;
  std::vector<std::string> names;
  // Nodes of the graph, which depend only on time and on the variables that are held.
  std::vector<int> coefficients;
  // Marks the coefficients that change with time.
  std::vector<bool> timed;
  std::vector<bool> held;
  // Marks those of the held variables that are not constant, but follow equations without noise.
  std::vector<bool> followed;
  // Marks the states that are random even when the held variables are given.
  std::vector<bool> varying;
  std::vector<double> origin;
  std::vector<Polynomial> drift;
  // covariance[i][j] is present for j <= i, unless it is zero.
  std::vector<std::map<int, Polynomial>> covariance;
  // The form took sqrt(p)^2, abs(p) and max(p, 0) for p. It is right while these stay from 0 up.
  std::vector<Polynomial> nonnegative;
  // Coefficients that are the arguments of roots and logarithms, and those that are divisors.
  std::vector<int> radicands;
  std::vector<int> divisors;

  [[nodiscard]] int size() const { return static_cast<int>(names.size()); }
  [[nodiscard]] bool is_timed(int coefficient) const { return timed[coefficient]; }
  [[nodiscard]] bool is_timed() const;
  // Whether the drift is linear in the varying states, and whether the noise is free of them.
  [[nodiscard]] bool has_linear_drift() const;
  [[nodiscard]] bool has_additive_noise() const;
  // Whether the covariance obeys C' = A C + C A' + Q with constant A and Q.
  [[nodiscard]] bool has_constant_lyapunov_equation() const;
};

// `varies` marks the variables that are random at the start, given the node of the rule in the
// parameters, and `start` has a typical value of each. There is no form if moments do not close.
std::optional<PolynomialForm> polynomial_form(const Equations& equations,
                                              const std::vector<bool>& varies,
                                              const std::vector<double>& start);

// Marks the nodes that depend on any of the marked variables.
std::vector<bool> depends_on(const Graph& graph, const std::vector<bool>& variables);

// Marks the variables that have neither drift nor noise.
std::vector<bool> constant_variables(const Equations& equations);

}  // namespace dgpc::detail
