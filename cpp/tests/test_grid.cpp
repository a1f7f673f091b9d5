// The Fokker-Planck equation on a grid.
#include <cmath>
#include <numbers>
#include <numeric>
#include <random>

#include "check.hpp"
#include "dgpc/fokker_planck.hpp"
#include "grid/cloud.hpp"
#include "grid/generator.hpp"
#include "models.hpp"

namespace {

using dgpc::Expr;
using dgpc::FokkerPlanck;
using dgpc::Model;
using namespace dgpc::detail;

Profile uneven_grid(int nodes, std::mt19937& random) {
  std::uniform_real_distribution<double> share(0.2, 1.0);
  Profile grid{&element_basis(nodes), {}, {}};
  double low = -2.0;
  for (int e = 0; e < 7; ++e) {
    grid.elements.push_back({low, low + share(random)});
    for (int i = 0; i < nodes; ++i) grid.elements.back().weights[i] = share(random);
    low = grid.elements.back().high;
  }
  return grid;
}

TEST(grid, an_euler_step_keeps_the_mass_and_moves_the_mean_by_the_drift) {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed)
  for (int nodes = kFewestNodes; nodes <= kMostNodes; ++nodes) {
    Profile grid = uneven_grid(nodes, random);
    grid.ends[0].kind = grid.ends[1].kind = EndKind::absorbing;
    const Rule before = grid.points();
    std::vector<Local> local;
    local.reserve(before.nodes.size());
    for (const double x : before.nodes) local.push_back({std::sin(3 * x), 0.1 + x * x});
    Generator generator;
    generator.assemble(grid, local, 0.0);
    generator.factor(0.3);
    std::vector<double> y = before.weights;
    y.resize(y.size() + 2);
    generator.solve(y.data());
    const int size = count_of(before.nodes);
    double moved = y[size] * grid.edge(0) + y[size + 1] * grid.edge(1);
    for (int i = 0; i < size; ++i) {
      moved += (y[i] - before.weights[i]) * before.nodes[i] - 0.3 * y[i] * local[i].drift;
    }
    check::near(moved, 0.0, 1e-7);
    check::near(std::reduce(y.begin(), y.end()),
                std::reduce(before.weights.begin(), before.weights.end()), 1e-7);
  }
}

TEST(grid, the_points_of_a_law_give_its_elements_back) {
  std::mt19937 random(2);  // NOLINT(bugprone-random-generator-seed)
  for (int nodes = kFewestNodes; nodes <= kMostNodes; ++nodes) {
    Profile grid = uneven_grid(nodes, random);
    grid.ends[0] = {EndKind::absorbing, 0.25};
    const Profile found = recognised(grid.points());
    check::that(found.elements.size() == 7 && found.basis == grid.basis);
    check::near(found.elements[3].high, grid.elements[3].high, 1e-13);
    check::near(found.ends[0].mass, 0.25, 0.0);
  }
  check::that(recognised(gauss_hermite(12)).elements.empty());
}

TEST(grid, ornstein_uhlenbeck_is_right_at_all_times) {
  const auto laws = dgpc::solve(ornstein_uhlenbeck(), {0.5, 1e6, HUGE_VAL}, FokkerPlanck{});
  check::near(laws[0].mean(0), std::exp(-0.5), 1e-6);
  check::near(laws[0].variance(0), -std::expm1(-1.0) / 2, 1e-6);
  check::near(laws[1].variance(0), 0.5, 1e-6);
  check::near(laws[2].variance(0), 0.5, 1e-6);
}

TEST(grid, an_allele_is_fixed_with_kimuras_probability) {
  Model model;
  const Expr p = model.state("p", 0.1);
  model.set_drift(p, 2 * p * (1 - p));
  model.set_diffusion(p, "dW", sqrt(p * (1 - p)));
  for (const dgpc::Law& law : dgpc::solve(model, {100.0, HUGE_VAL}, FokkerPlanck{})) {
    check::near(law.mean(0), std::expm1(-0.4) / std::expm1(-4.0), 1e-6);
  }
}

TEST(grid, cutting_an_element_keeps_the_moments) {
  std::mt19937 random(3);  // NOLINT(bugprone-random-generator-seed)
  Profile grid = uneven_grid(6, random);
  const auto third = [&] {
    const Rule points = grid.points();
    double sum = 0.0;
    for (int i = 0; i < count_of(points.nodes); ++i)
      sum += points.weights[i] * std::pow(points.nodes[i], 3);
    return sum;
  };
  const double before = third();
  grid.cut(grid.elements[2].at(0.3));
  check::that(grid.elements.size() == 8);
  check::near(third(), before, 1e-11);
}

TEST(grid, a_divided_cloud_has_the_mass_of_its_law_on_each_side) {
  Rule cloud;
  for (int i = -1000; i <= 1000; ++i) {
    cloud.nodes.push_back(0.01 * i);
    cloud.weights.push_back(0.01 * std::exp(-0.5e-4 * i * i) / std::sqrt(2 * std::numbers::pi));
  }
  divide_cloud(cloud, 0.7137);
  const auto below = std::ranges::lower_bound(cloud.nodes, 0.7137) - cloud.nodes.begin();
  check::near(std::reduce(cloud.weights.begin(), cloud.weights.begin() + below),
              std::erfc(-0.7137 / std::numbers::sqrt2) / 2, 1e-10);
}

TEST(grid, what_cannot_be_solved_is_refused) {
  Model model;
  const Expr x = model.state("x", 0.0);
  model.set_drift(x, x * x);
  model.set_diffusion(x, "dW", 1.0);
  check::throws<dgpc::SolverError>("explode", [&] { dgpc::solve(model, {3.0}, FokkerPlanck{}); });
  check::throws<dgpc::SolverError>("escape",
                                   [&] { dgpc::solve(model, {HUGE_VAL}, FokkerPlanck{}); });
  FokkerPlanck coarse;
  coarse.resolution = 3;
  check::throws<dgpc::ModelError>("resolution", [&] { dgpc::solve(model, {1.0}, coarse); });
}

}  // namespace
