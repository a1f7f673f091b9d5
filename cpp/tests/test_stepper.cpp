// Time loops, failures and threads.
#include <array>
#include <cmath>
#include <thread>

#include "check.hpp"
#include "models.hpp"

namespace {

using dgpc::Expr;
using dgpc::Law;
using dgpc::Model;
using dgpc::ModelError;
using dgpc::SolverError;
using dgpc::Stepper;

Model oscillator() {
  Model model;
  const Expr x = model.state("x", dgpc::Distribution::normal(1, 0.2));
  const Expr v = model.state("v", dgpc::Distribution::normal(0, 0.2));
  model.set_drift(x, v);
  model.set_drift(v, -v - x * x * x);
  model.set_diffusion(v, "dW", 0.5);
  return model;
}

TEST(stepper, steps_agree_with_solve_and_earlier_laws_stay_valid) {
  Stepper stepper(ornstein_uhlenbeck(), galerkin(0.1));
  const Law start = stepper.law();
  for (int i = 0; i < 3; ++i) stepper.step();
  stepper.advance_to(0.3);  // just below 0.1 + 0.1 + 0.1
  check::that(stepper.time() == 0.3 && start.mean(0) == 1.0);
  const Law whole = solve(ornstein_uhlenbeck(), {0.3}, galerkin(0.1))[0];
  check::near(stepper.law().variance(0), whole.variance(0), 1e-14);
}

TEST(stepper, intervals_are_equal_and_end_on_the_time_asked_for) {
  const auto variance = [](double dt) {
    Stepper stepper(ornstein_uhlenbeck(), cubature(dt));
    stepper.advance_to(1.0);
    check::that(stepper.time() == 1.0);
    return stepper.law().variance(0);
  };
  check::that(variance(0.3) == variance(0.25) && variance(0.3) != variance(0.34));
  check::that(variance(1e12) == variance(1.0));
}

TEST(stepper, bad_settings_are_refused) {
  const Model model = ornstein_uhlenbeck();
  check::throws<ModelError>("dt is 0", [&] { solve(model, {1.0}, dgpc::Galerkin()); });
  check::throws<ModelError>("dt is -1", [&] { solve(model, {1.0}, cubature(-1)); });
  check::throws<ModelError>("raise dt", [&] { solve(model, {1.0}, galerkin(1e-30)); });
  check::throws<ModelError>("state_degree is -1", [&] { solve(model, {1.0}, galerkin(0.1, -1)); });
  check::throws<ModelError>("cells is 0", [&] { solve(model, {1.0}, cubature(0.1, 0)); });
  check::throws<ModelError>("threads is 0", [&] { solve(model, {1.0}, galerkin(0.1), 0); });
  check::throws<ModelError>("1 comes after 2", [&] { solve(model, {2.0, 1.0}, galerkin(0.1)); });
  check::throws<ModelError>("is nan", [&] { solve(model, {std::nan("")}, cubature(0.1)); });
  dgpc::Galerkin huge = galerkin(0.1, 12);
  huge.memory_limit = 1e3;
  check::throws<ModelError>("memory_limit", [&] { solve(oscillator(), {1.0}, huge); });

  Stepper stepper(model, galerkin(0.1));
  stepper.step();
  check::throws<ModelError>("cannot go back", [&] { stepper.advance_to(0.05); });
  stepper.step();
  check::near(stepper.time(), 0.2, 1e-15);
}

// x = 1/(1 - t) explodes at t = 1.
TEST(stepper, after_a_failure_only_the_time_is_left) {
  Model model;
  const Expr x = model.state("x", 1.0);
  model.set_drift(x, x * x);
  model.set_diffusion(x, "dW", 1e-3);
  for (Stepper& stepper :
       std::array{Stepper(model, galerkin(0.05)), Stepper(model, cubature(0.05))}) {
    check::throws<SolverError>("t = ", [&] { stepper.advance_to(3.0); });
    check::near(stepper.time(), 1.0, 0.15);
    check::throws<SolverError>("make a new one", [&] { stepper.step(); });
    check::throws<SolverError>("make a new one", [&] { (void)stepper.law(); });
  }
}

TEST(stepper, results_do_not_depend_on_threads) {
  const Model model = oscillator();
  const auto run = [&](int threads) {
    return std::array{solve(model, {0.2}, galerkin(0.1, 8), threads)[0].moment({2, 2}),
                      solve(model, {0.5}, cubature(0.1, 64), threads)[0].moment({2, 2})};
  };
  std::array<double, 2> alongside{};
  std::jthread other([&] { alongside = run(3); });
  const std::array alone = run(1);
  other.join();
  check::that(alone == alongside);
}

}  // namespace
