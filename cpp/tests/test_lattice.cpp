// The lattice's filters and its recombination, with the kernels that DGPC_SIMD picks.
#include <numbers>
#include <numeric>

#include "check.hpp"
#include "lattice/lattice.hpp"

namespace {

using namespace dgpc::detail;

double response(const Taps& taps, double angle) {
  double sum = taps[0];
  for (int k = 1; k < count_of(taps); ++k) sum += 2 * taps[k] * std::cos(k * angle);
  return sum;
}

TEST(lattice, the_filter_turns_the_spline_into_a_normal_law_and_no_wave_grows) {
  const Taps spline{66 / 120.0, 26 / 120.0, 1 / 120.0};
  Taps taps;
  for (const double variance : {0.0, 0.1, 0.5, 1.0, 2.09, 2.11, 7.0, 300.0}) {
    sharpening_taps(variance, taps);
    for (int i = 0; i <= 200; ++i) {
      const double angle = std::numbers::pi * i / 200;
      const double gain = response(taps, angle) * response(spline, angle);
      check::that(std::abs(gain) <= 1 + 1e-13);
      if (angle < 0.3) check::near(gain, std::exp(-variance * angle * angle / 2), 1e-12);
    }
  }
}

Cloud skewed_cloud(Index variables, Index count) {
  Cloud cloud;
  cloud.reshape(variables, count);
  for (Index j = 0; j < count; ++j) {
    double before = 0.0;
    for (Index i = 0; i < variables; ++i) {
      const double draw = std::fmod(1e4 * std::sin(static_cast<double>(3 * j + i + 1)), 1.0);
      before = cloud.points[i][j] = draw + before * (1 + before) / 2;
    }
    cloud.weights[j] = 1 / static_cast<double>(count);
  }
  return cloud;
}

// Of the sum of the variables.
double moment_of_sum(const Cloud& cloud, int power) {
  double total = 0.0;
  for (Index j = 0; j < cloud.count(); ++j) {
    double sum = 0.0;
    for (Index i = 0; i < cloud.variables(); ++i) sum += cloud.points[i][j];
    total += cloud.weights[j] * std::pow(sum, power);
  }
  return total;
}

TEST(lattice, recombination_adds_the_noise_and_keeps_five_moments) {
  for (const int rank : {1, 2, 3}) {
    for (const double variance : {0.0, 0.02}) {
      const Cloud from = skewed_cloud(rank, 37);
      Matrix blur;
      blur.zero(rank, rank);
      blur[rank - 1][rank - 1] = variance;
      std::vector<int> random(rank);
      std::iota(random.begin(), random.end(), 0);
      dgpc::Cubature method;
      method.spacing = 0.2;
      Workers workers;
      Resolution resolution;
      Cloud to;
      Lattice(method, random, workers)(from, blur, resolution, to);
      for (int k = 0; k <= 5; ++k) {
        double truth = moment_of_sum(from, k);
        if (k >= 2) truth += k * (k - 1) / 2.0 * variance * moment_of_sum(from, k - 2);
        if (k >= 4) truth += (k == 4 ? 3 : 15) * variance * variance * moment_of_sum(from, k - 4);
        check::near(moment_of_sum(to, k), truth, 1e-7 * (1 + std::abs(truth)));
      }
    }
  }
}

}  // namespace
