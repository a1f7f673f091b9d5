// Prints one line of statistics for each engine and time, which test_cpp.py holds against Python's.
#include <dgpc/dgpc.hpp>
#include <exception>
#include <iomanip>
#include <iostream>

namespace {

template <class Method>
void print(const dgpc::Model& model, const Method& method) {
  for (const dgpc::Law& law : dgpc::solve(model, {0.25, 1.0}, method)) {
    std::cout << std::setprecision(17) << law.mean(0) << ' ' << law.variance(0) << ' '
              << law.covariance(0, 1) << ' ' << law.cumulant({3, 1}) << '\n';
  }
}

dgpc::Model model_from(const dgpc::Distribution& start, const dgpc::Distribution& damping) {
  dgpc::Model model;
  const dgpc::Expr x = model.state("x", start);
  const dgpc::Expr b = model.state("b", damping);
  model.set_drift(x, cos(model.time()) - b * x - sin(x));
  model.set_diffusion(x, "dW", 0.5 + 0.1 * x);
  return model;
}

}  // namespace

int main() try {
  using dgpc::Distribution;
  dgpc::Galerkin galerkin;
  galerkin.dt = 0.1;
  print(model_from(Distribution::normal(1, 0.2), Distribution::uniform(1, 2)), galerkin);

  dgpc::Cubature cubature;
  cubature.dt = 0.1;
  print(model_from(1.0, Distribution::samples({1, 3})), cubature);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
