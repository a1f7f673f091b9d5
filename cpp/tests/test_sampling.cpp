// Sobol points, normal variates, and quasi-random paths through the public interface.
#include <array>
#include <cmath>
#include <set>

#include "check.hpp"
#include "models.hpp"
#include "sampling/normals.hpp"
#include "sampling/sobol.hpp"

namespace {

namespace detail = dgpc::detail;

TEST(sampling, each_coordinate_has_one_point_in_every_interval) {
  constexpr int count = 256;
  std::array<double, count> values{};
  for (int dimension = 0; dimension < detail::kSobolDimensions; ++dimension) {
    detail::sobol(dimension, 0, count, 7, values.data());
    std::set<int> intervals;
    for (const double u : values) intervals.insert(static_cast<int>(u * count));
    check::that(intervals.size() == count);
  }
}

TEST(sampling, the_first_two_coordinates_have_one_point_in_every_square) {
  std::array<double, 256> x{};
  std::array<double, 256> y{};
  detail::sobol(0, 0, 256, 3, x.data());
  detail::sobol(1, 0, 256, 3, y.data());
  std::set<int> squares;
  for (int i = 0; i < 256; ++i) {
    squares.insert(static_cast<int>(16 * x[i]) + 16 * static_cast<int>(16 * y[i]));
  }
  check::that(squares.size() == 256);
}

TEST(sampling, quantiles_invert_the_distribution) {
  for (const double z : {-8.0, -3.1, -2.1, -0.3, 0.01, 1.7, 4.0}) {
    double quick = detail::normal_cdf(z);
    check::near(detail::normal_quantile(quick), z, 1e-11);
    detail::to_normals(&quick, 1);
    check::near(quick, z, 2e-7);
  }
}

TEST(sampling, paths_meet_the_closed_form_on_any_number_of_threads) {
  dgpc::QuasiMonteCarlo method;
  method.paths = 2048;
  method.dt = 0.2;
  method.halvings = 1;
  const auto one = dgpc::solve(ornstein_uhlenbeck(), {0.0, 1.0, 1.0}, method);
  check::near(one[0].mean(0), 1.0, 0.0);
  check::near(one[2].mean(0), std::exp(-1.0), 2e-3);
  check::near(one[2].variance(0), -std::expm1(-2.0) / 2, 8e-3);
  const auto three = dgpc::solve(ornstein_uhlenbeck(), {0.0, 1.0, 1.0}, method, 3);
  check::near(three[2].variance(0), one[2].variance(0), 0.0);
  method.paths = 0;
  check::throws<dgpc::ModelError>("paths",
                                  [&] { dgpc::solve(ornstein_uhlenbeck(), {1.0}, method); });
}

}  // namespace
