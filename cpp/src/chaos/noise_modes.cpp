#include "chaos/noise_modes.hpp"

#include <numbers>

#include "numerics/matrix.hpp"

namespace dgpc::detail {

void NoiseModes::evaluate(double s, double h) {
  const double u = s / h;
  const double height = 1.0 / std::sqrt(h);
  values_[0] = height;
  double kept = u * u;
  const double x = 2 * u - 1;
  double previous = 1.0;
  double legendre = x;
  for (int k = 1; k < count_of(values_); ++k) {
    double integral = 0.0;
    if (basis_ == NoiseBasis::cosine) {
      const double frequency = k * std::numbers::pi;
      values_[k] = height * std::numbers::sqrt2 * std::cos(frequency * u);
      integral = std::numbers::sqrt2 * std::sin(frequency * u) / frequency;
    } else {
      const double next = ((2 * k + 1) * x * legendre - k * previous) / (k + 1);
      const double root = std::sqrt(2 * k + 1);
      values_[k] = height * root * legendre;
      integral = (next - previous) / (2 * root);
      previous = legendre;
      legendre = next;
    }
    kept += integral * integral;
  }
  missed_ = h * (u - kept);
}

int NoiseModes::substeps() const {
  const int k = count_of(values_);
  if (k == 1) return 1;
  return basis_ == NoiseBasis::cosine ? 3 * k : std::max(2 * k, k * k / 2);
}

}  // namespace dgpc::detail
