// Models and settings that several suites share.
#pragma once

#include "dgpc/dgpc.hpp"

// dv = -v dt + dW from v = 1.
inline dgpc::Model ornstein_uhlenbeck() {
  dgpc::Model model;
  const dgpc::Expr v = model.state("v", 1.0);
  model.set_drift(v, -v);
  model.set_diffusion(v, "dW", 1.0);
  return model;
}

inline dgpc::Galerkin galerkin(double dt, int state_degree = 4) {
  dgpc::Galerkin method;
  method.dt = dt;
  method.state_degree = state_degree;
  return method;
}

inline dgpc::Cubature cubature(double dt, int cells = 4) {
  dgpc::Cubature method;
  method.dt = dt;
  method.cells = cells;
  return method;
}
