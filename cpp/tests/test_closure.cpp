// Exact moments against closed forms.
#include <cmath>

#include "check.hpp"
#include "dgpc/dgpc.hpp"

namespace {

using dgpc::Distribution;
using dgpc::ExactMoments;
using dgpc::Expr;
using dgpc::Law;
using dgpc::Model;

ExactMoments exact(int order, int nodes = 8) {
  ExactMoments method;
  method.order = order;
  method.nodes = {nodes};
  return method;
}

Model square_root_process(double level) {
  Model model;
  const Expr v = model.state("v", 0.5);
  model.set_drift(v, level - v);
  model.set_diffusion(v, "dW", sqrt(v));
  return model;
}

Model random_rate(const Distribution& law) {
  Model model;
  const Expr x = model.state("x", 1.0);
  const Expr k = model.state("k", law);
  model.set_drift(x, -k * x);
  model.set_diffusion(x, "dW", 1.0);
  return model;
}

TEST(closure, geometric_motion_has_its_moments_up_to_the_order_and_no_others) {
  Model model;
  const Expr x = model.state("x", 1.0);
  model.set_diffusion(x, "dW", 0.5 * x);
  const Law law = solve(model, {1.0}, exact(6))[0];
  check::near(law.moment({6}) / std::exp(15 * 0.25), 1.0, 1e-13);
  check::that(std::isnan(law.moment({7})));
}

TEST(closure, the_limit_of_a_square_root_process_is_a_gamma_law) {
  const Law law = solve(square_root_process(1.5), {1.0, HUGE_VAL}, exact(4))[1];
  check::near(law.mean(0), 1.5, 1e-12);
  check::near(law.cumulant({4}), 6 * 3 * std::pow(0.5, 4), 1e-11);
}

TEST(closure, a_mixture_of_gaussians_is_the_same_on_any_number_of_threads) {
  const Model model = random_rate(Distribution::uniform(1, 2));
  const Law law = solve(model, {1.0}, exact(2, 400))[0];
  check::near(law.mean(0), std::exp(-1) - std::exp(-2), 1e-13);
  check::that(solve(model, {1.0}, exact(2, 400), 3)[0].cumulant({8, 0}) == law.cumulant({8, 0}));
}

TEST(closure, forcing_and_a_nonlinear_known_state_are_followed) {
  Model model;
  const Expr a = model.state("a", 1.0);
  const Expr x = model.state("x", 0.0);
  model.set_drift(a, -a * a);
  model.set_drift(x, cos(model.time()));
  model.set_diffusion(x, "dW", a);
  const Law law = solve(model, {9.0}, exact(2))[0];
  check::near(law.mean(0), 0.1, 1e-13);
  check::near(law.mean(1), std::sin(9.0), 1e-11);
  check::near(law.variance(1), 0.9, 1e-12);
}

TEST(closure, what_it_cannot_do_is_refused_with_the_cause) {
  check::throws<dgpc::SolverError>("may become negative",
                                   [] { solve(square_root_process(-0.1), {1.0}, exact(2)); });
  check::throws<dgpc::SolverError>("do not settle", [] {
    solve(random_rate(Distribution::normal(1, 0.01)), {HUGE_VAL}, exact(2));
  });
  check::throws<dgpc::ModelError>("order", [] { solve(square_root_process(1), {1.0}, exact(1)); });
  check::throws<dgpc::ModelError>("must increase",
                                  [] { solve(square_root_process(1), {2.0, 1.0}, exact(2)); });
  check::throws<dgpc::ModelError>("do not close", [] {
    Model model;
    const Expr x = model.state("x", 1.0);
    model.set_diffusion(x, "dW", x * x);
    solve(model, {1.0}, exact(2));
  });
}

}  // namespace
