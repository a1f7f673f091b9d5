// Building models: initial laws, lifetimes and refusals.
#include <cmath>
#include <limits>
#include <utility>

#include "check.hpp"
#include "models.hpp"

namespace {

using dgpc::Distribution;
using dgpc::Expr;
using dgpc::Law;
using dgpc::Model;
using dgpc::ModelError;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

TEST(model, initial_laws_have_their_moments_and_are_independent) {
  Model model;
  model.state("normal", Distribution::normal(1, 2));
  model.state("uniform", Distribution::uniform(-1, 3));
  model.state("coin", Distribution::samples({0, 1e-9, 7}, {3, 1, 0}));
  model.state("fixed", Distribution::samples({5, 5}));
  for (const Law& law :
       {solve(model, {0.0}, galerkin(1, 2))[0], solve(model, {0.0}, cubature(1))[0]}) {
    check::that(law.size() == 4);
    check::near(law.moment({4, 0, 0, 0}), 1 + 6 * 4 + 3 * 16, 1e-10);
    check::near(law.cumulant({0, 4, 0, 0}), -256.0 / 120, 1e-11);
    check::near(law.mean(2), 0.25e-9, 1e-22);
    check::near(law.variance(2), 0.1875e-18, 1e-30);
    check::near(law.cumulant({2, 2, 0, 0}), 0.0, 1e-11);
    check::near(law.mean(3), 5.0, 0.0);
    check::near(law.variance(3), 0.0, 0.0);
  }
}

TEST(model, bad_laws_are_refused) {
  check::throws<ModelError>("is nan", [] { (void)Distribution(kNaN); });
  check::throws<ModelError>("is -1", [] { Distribution::normal(0, -1); });
  check::throws<ModelError>("(2, 1) needs low <= high", [] { Distribution::uniform(2, 1); });
  check::throws<ModelError>("no values", [] { Distribution::samples({}); });
  check::throws<ModelError>("is nan", [] { Distribution::samples({1, kNaN}); });
  check::throws<ModelError>("2 values but 1", [] { Distribution::samples({1, 2}, {1}); });
  check::throws<ModelError>("is -1", [] { Distribution::samples({1, 2}, {2, -1}); });
  check::throws<ModelError>("is 0", [] { Distribution::samples({1, 2}, {0, 0}); });
  check::throws<ModelError>("range", [] { Distribution::samples({-1e308, 1e308}); });
}

TEST(model, bad_equations_are_refused) {
  Model model;
  Model other;
  const Expr x = model.state("x", 0.0);
  const Expr y = other.state("y", 0.0);
  check::throws<ModelError>("another Model", [&] { (void)(x + y); });
  check::throws<ModelError>("another Model", [&] { model.set_drift(x, other.time()); });
  check::throws<ModelError>("another Model", [&] { model.set_diffusion(y, "dW", 1.0); });
  check::throws<ModelError>("must be a state", [&] { model.set_drift(2 * x, 1.0); });
  check::throws<ModelError>("already a state 'x'", [&] { model.state("x", 1.0); });
  check::throws<ModelError>("is nan", [&] { model.set_drift(x, kNaN); });
  check::throws<ModelError>("divides by zero", [&] { (void)(x / 0.0); });
  check::throws<ModelError>("(-2)^0.5", [] { dgpc::sqrt(-2.0); });
  check::throws<ModelError>("log is -2", [&] { pow(-2.0, x); });
  check::throws<ModelError>("no states", [] { solve(Model(), {1.0}, galerkin(0.1)); });
}

TEST(model, expressions_survive_a_move_and_outlive_their_model) {
  Expr x;
  {
    Model first;
    x = first.state("x", 0.0);
    Model second = std::move(first);
    second.set_drift(x, 1.0);
    second.set_drift(x, 3.0);
    check::near(solve(second, {2.0}, galerkin(1))[0].mean(0), 6.0, 1e-14);
    // NOLINTNEXTLINE(bugprone-use-after-move): that is the mistake under test.
    check::throws<ModelError>("moved from", [&] { first.set_drift(x, 1.0); });
  }
  Model fresh;
  const Expr y = fresh.state("y", 0.0);
  check::throws<ModelError>("another Model", [&] { fresh.set_drift(y, sin(x) * x); });
}

TEST(model, a_law_refuses_what_it_lacks) {
  const Law law = solve(ornstein_uhlenbeck(), {0.1}, galerkin(0.1))[0];
  check::throws<ModelError>("is 1", [&] { (void)law.mean(1); });
  check::throws<ModelError>("is -1", [&] { (void)law.covariance(0, -1); });
  check::throws<ModelError>("2 powers", [&] { (void)law.moment({1, 1}); });
  check::throws<ModelError>("is -2", [&] { (void)law.cumulant({-2}); });
  check::throws<ModelError>("is 1000", [&] { (void)law.moment({1000}); });
}

}  // namespace
