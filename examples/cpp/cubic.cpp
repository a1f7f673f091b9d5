// The variance at t = 4 of  dv = -(v^2 + 1) v dt + 2 dW,  v(0) = 1.
#include <dgpc/dgpc.hpp>
#include <exception>
#include <iomanip>
#include <iostream>

int main() try {
  dgpc::Model model;
  const dgpc::Expr v = model.state("v", 1.0);
  model.set_drift(v, -(v * v + 1) * v);
  model.set_diffusion(v, "dW", 2.0);

  dgpc::Galerkin method;
  method.dt = 0.002;
  method.state_degree = 14;

  const dgpc::Law law = dgpc::solve(model, {4.0}, method).back();
  std::cout << "variance " << std::setprecision(8) << law.variance(0) << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
