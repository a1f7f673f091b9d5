#include "sampling/rotation.hpp"

namespace dgpc::detail {
namespace {

constexpr int kSweeps = 4;
// Directions whose weights differ by more than this factor are left in their order, as the modes of
// one Brownian motion should be.
constexpr double kAlike = 4.0;
// Below this share of the first one's weight, a direction is not worth turning.
constexpr double kSlight = 0.03;

void turn(double* x, double* y, Index n, double cosine, double sine) {
  for (Index i = 0; i < n; ++i) {
    const double first = cosine * x[i] + sine * y[i];
    y[i] = cosine * y[i] - sine * x[i];
    x[i] = first;
  }
}

double best_angle(const double* x, const double* y, Index n) {
  double across = 0.0;
  double along = 0.0;
  for (Index p = 0; p < n; ++p) {
    const double u = x[p] * x[p] - y[p] * y[p];
    const double v = 2 * x[p] * y[p];
    across += 2 * u * v;
    along += u * u - v * v;
  }
  return std::atan2(across, along) / 4;
}

}  // namespace

void align(Matrix& directions, const Matrix& gradients) {
  const Index size = directions.columns();
  const Index count = gradients.rows();
  Matrix components(directions.rows(), count);
  std::vector<double> weights;
  for (Index d = 0; d < directions.rows(); ++d) {
    for (Index p = 0; p < count; ++p) {
      components[d][p] = kernels().dot(directions[d], gradients[p], size);
    }
    const double weight = kernels().dot(components[d], components[d], count);
    if (d > 0 && weight < kSlight * weights[0]) break;
    weights.push_back(weight);
  }
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (Index a = 0; a < std::ssize(weights); ++a) {
      for (Index b = a + 1; b < std::ssize(weights) && kAlike * weights[b] > weights[a]; ++b) {
        const double angle = best_angle(components[a], components[b], count);
        turn(components[a], components[b], count, std::cos(angle), std::sin(angle));
        turn(directions[a], directions[b], size, std::cos(angle), std::sin(angle));
      }
    }
  }
}

}  // namespace dgpc::detail
