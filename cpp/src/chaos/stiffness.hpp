// The fastest rate of the Galerkin equations, which limits a Runge-Kutta step.
//
// Multiplication by an expansion has the outer Gauss nodes of its law as extreme eigenvalues. The
// drift's rate is therefore probed there, and as far again as the noise can reach.
#pragma once

#include "graph/equations.hpp"
#include "graph/program.hpp"
#include "laws/chaos_law.hpp"

namespace dgpc::detail {

class Stiffness {
 public:
  Stiffness(Equations& equations, const Field& drift, int noise_degree);

  // `span` is the time over which noise accumulates.
  double rate(const ChaosLaw& law, double t, double span);

 private:
  void place_probes(const ChaosLaw& law, Index first, Index count);

  int node_;
  bool random_;
  Evaluator rate_;
  Evaluator variances_;  // of the noise in each variable, per unit of time
  double reach_;         // the outer Gauss-Hermite node, squared
  Matrix probes_;
  std::vector<double> kicks_;
  Lanczos lanczos_;
  Buffer one_;
};

}  // namespace dgpc::detail
