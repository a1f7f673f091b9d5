// Both engines, through the public interface, against closed forms.
#include <cmath>

#include "check.hpp"
#include "models.hpp"

namespace {

using dgpc::Distribution;
using dgpc::Expr;
using dgpc::Law;
using dgpc::Model;

std::vector<Law> by_both(const Model& model, double t, double dt) {
  return {solve(model, {t}, galerkin(dt))[0], solve(model, {t}, cubature(dt))[0]};
}

TEST(engines, a_linear_equation_stays_gaussian) {
  for (const Law& law : by_both(ornstein_uhlenbeck(), 1.0, 0.02)) {
    const double variance = (1 - std::exp(-2.0)) / 2;
    check::near(law.mean(0), std::exp(-1.0), 1e-6);
    check::near(law.variance(0), variance, 1e-4);
    check::near(law.moment({2}), variance + std::exp(-2.0), 1e-4);
    check::near(law.cumulant({3}), 0.0, 1e-10);
    check::near(law.cumulant({4}), 0.0, 1e-10);
  }
}

TEST(engines, multiplicative_noise_in_either_calculus) {
  for (const auto calculus : {dgpc::Calculus::ito, dgpc::Calculus::stratonovich}) {
    Model model(calculus);
    const Expr x = model.state("x", 1.0);
    model.set_drift(x, 0.1 * x);
    model.set_diffusion(x, "dW", 0.3 * x);
    const double mean = std::exp(calculus == dgpc::Calculus::ito ? 0.1 : 0.145);
    for (const Law& law : by_both(model, 1.0, 0.02)) {
      check::near(law.mean(0), mean, 1e-5);
      check::near(law.variance(0), mean * mean * std::expm1(0.09), 1e-5);
    }
  }
}

TEST(engines, a_random_parameter_keeps_its_link_to_the_state) {
  Model model;
  const Expr v = model.state("v", 1.0);
  const Expr b = model.state("b", Distribution::uniform(1, 2));
  model.set_drift(v, -b * v);
  const double mean = std::exp(-1.0) - std::exp(-2.0);
  for (const Law& law : by_both(model, 1.0, 0.05)) {
    check::near(law.mean(0), mean, 1e-6);
    check::near(law.moment({1, 1}), 2 * std::exp(-1.0) - 3 * std::exp(-2.0), 1e-6);
    check::near(law.variance(1), 1.0 / 12, 1e-12);
  }
}

TEST(engines, noises_are_shared_by_name_and_may_depend_on_time) {
  Model model;
  const Expr x = model.state("x", 1e6);
  const Expr y = model.state("y", 0.0);
  model.set_drift(x, cos(model.time()));
  model.set_diffusion(x, "dW1", 1.0);
  model.set_diffusion(y, "dW2", 2.0);
  model.set_diffusion(y, "dW1", model.time());
  for (const Law& law : by_both(model, 0.5, 0.05)) {
    check::near(law.mean(0), 1e6 + std::sin(0.5), 1e-6);
    check::near(law.covariance(0, 1), 0.125, 1e-6);
    check::near(law.variance(1), 2 + 0.125 / 3, 2e-4);
  }
}

// The stationary density of dx = -sinh(x) dt + dW is proportional to exp(-2 cosh x).
TEST(engines, a_nonlinear_drift_reaches_its_invariant_law) {
  double mass = 0.0;
  double second = 0.0;
  for (int i = -50; i <= 50; ++i) {
    const double weight = std::exp(-2 * std::cosh(0.1 * i));
    mass += weight;
    second += weight * 0.01 * i * i;
  }
  Model model;
  const Expr x = model.state("x", 0.0);
  model.set_drift(x, -sinh(x));
  model.set_diffusion(x, "dW", 1.0);
  for (const Law& law : by_both(model, 5.0, 0.04))
    check::near(law.variance(0), second / mass, 4e-4);
}

// Cosine modes miss a share of the variance that falls as K^-3.
TEST(engines, the_papers_choices_converge_in_the_noise_modes) {
  const auto error = [](int modes) {
    dgpc::Galerkin method = galerkin(0.5, 1);
    method.noise_modes = modes;
    method.noise_degree = 1;
    method.noise_basis = dgpc::NoiseBasis::cosine;
    method.restart = dgpc::Restart::moments;
    method.correction = false;
    return (1 - std::exp(-2.0)) / 2 - solve(ornstein_uhlenbeck(), {1.0}, method)[0].variance(0);
  };
  check::near(std::log2(error(4) / error(8)), 3.0, 0.2);
}

}  // namespace
