// Boundaries and expectations through the public interface.
#include <cmath>
#include <numbers>

#include "check.hpp"
#include "dgpc/dgpc.hpp"

namespace {

using dgpc::Expr;
using dgpc::Law;
using dgpc::Model;
using dgpc::ModelError;
using dgpc::Side;

double normal_tail(double z) { return std::erfc(z / std::numbers::sqrt2) / 2; }

Model brownian(Expr& x) {
  Model model;
  x = model.state("x", 0.0);
  model.set_diffusion(x, "dW", 1.0);
  return model;
}

TEST(boundaries, both_methods_follow_the_reflection_principle) {
  Expr x;
  Model model = brownian(x);
  model.reflect("far", x, Side::below, -9.0);
  const int top = model.absorb("top", x, Side::above, 1.0);
  const int left = model.expect(x < 0.0);
  dgpc::QuasiMonteCarlo sampling;
  sampling.dt = 0.125;
  sampling.paths = 16384;  // The flux then has a standard error of about 0.015.
  const Law grid = dgpc::solve(model, {1.0}, dgpc::FokkerPlanck()).back();
  const Law paths = dgpc::solve(model, {1.0}, sampling).back();
  for (const auto& [law, tolerance] : {std::pair{grid, 1e-3}, {paths, 3e-2}}) {
    const double alive = 1 - 2 * normal_tail(1);
    check::near(law.absorbed(top), 1 - alive, tolerance);
    check::near(law.survival(), alive, tolerance);
    check::near(law.flux(top), std::exp(-0.5) / std::sqrt(2 * std::numbers::pi), 2 * tolerance);
    check::near(law.mean(0), 0.0, tolerance);  // A stopped martingale keeps its mean.
    check::near(law.survivors().expect(left), (0.5 - normal_tail(2)) / alive, tolerance);
  }
}

TEST(boundaries, a_normal_law_gives_a_far_tail) {
  Expr x;
  Model model = brownian(x);
  const int tail = model.expect(x > 9.0);
  const Law law = dgpc::solve(model, {1.0}, dgpc::ExactMoments()).back();
  check::near(law.expect(tail) / normal_tail(9), 1.0, 1e-9);
  check::near(law.survival(), 1.0, 0.0);
  check::throws<ModelError>("no absorbing boundary", [&] { (void)law.absorbed(0); });
  check::throws<ModelError>("number of an expectation", [&] { (void)law.expect(1); });
}

TEST(boundaries, what_cannot_hold_is_refused) {
  Expr x;
  Model model = brownian(x);
  model.absorb("top", x, Side::above, 1.0);
  dgpc::Cubature cubature;
  cubature.dt = 0.1;
  check::throws<ModelError>("does not work with", [&] { dgpc::solve(model, {1.0}, cubature); });
  check::throws<ModelError>("of its own", [&] { model.reflect("top", x, Side::below, -1.0); });
  const auto solve = [&] { dgpc::solve(model, {1.0}, dgpc::FokkerPlanck()); };
  model.reflect("wall", x, Side::below, model.state("b", dgpc::Distribution::uniform(-1, 0.1)));
  check::throws<ModelError>("can start past", solve);
  model.absorb("chase", x, Side::above, 2 * x + 1);
  check::throws<ModelError>("reads the state 'x'", solve);
}

}  // namespace
