#include "lagged/records.hpp"

#include <array>
#include <complex>
#include <numbers>

namespace dgpc::detail::lagged {
namespace {

constexpr Index kHalf = kLanes / 2;

// The fast Fourier transform down the rows, each of which has kHalf real parts and then as many
// imaginary ones. The frequencies come out with the bits of their numbers reversed.
void transform(double* rows, Index count, const std::complex<double>* turns, Index stride) {
  for (; count > 1; rows += count * kLanes, stride *= 2) {
    count /= 2;
    for (Index k = 0; k < count; ++k) {
      double* __restrict a = rows + k * kLanes;
      double* __restrict b = a + count * kLanes;
      const double c = turns[k * stride].real();
      const double s = turns[k * stride].imag();
      for (Index p = 0; p < kHalf; ++p) {
        const double x = a[p] - b[p];
        const double y = a[kHalf + p] - b[kHalf + p];
        a[p] += b[p];
        a[kHalf + p] += b[kHalf + p];
        b[p] = c * x - s * y;
        b[kHalf + p] = c * y + s * x;
      }
    }
    transform(rows, count, turns, 2 * stride);
  }
}

}  // namespace

void mean_values(const Matrix& record, double* out) {
  Buffer sums(record.columns());
  const double weight = 1.0 / static_cast<double>(kLanes * record.rows());
  for (Index s = 0; s < record.rows(); ++s) {
    kernels().combine(sums.data(), sums.data(), weight, record[s], record.columns());
  }
  for (Index k = 0; k < record.columns(); ++k) out[k / kLanes] += sums[k];
}

void mean_products(const Matrix& record, const std::vector<double>& lags, Index stride,
                   double* out) {
  const Index states = record.columns() / kLanes;
  const Index each = states * states;
  std::fill_n(out, std::ssize(lags) * each, 0.0);
  const Index origins = record.rows() - static_cast<Index>(std::ranges::max(lags)) - 3;
  const Index used = (origins - 1) / stride + 1;
  const double weight = 1.0 / static_cast<double>(kLanes * used);
  Buffer later(record.columns());
  for (Index s = 0; s < origins; s += stride) {
    for (Index k = 0; k < std::ssize(lags); ++k) {
      const Index first = std::max<Index>(static_cast<Index>(lags[k]) - 1, 0);
      const double u = lags[k] - static_cast<double>(first);
      const std::array<double, 4> shares{-(u - 1) * (u - 2) * (u - 3) / 6,
                                         u * (u - 2) * (u - 3) / 2, -u * (u - 1) * (u - 3) / 2,
                                         u * (u - 1) * (u - 2) / 6};
      kernels().gemm(1, record.columns(), 4, weight, {shares.data(), 4}, record.in(s + first),
                     {later.data(), record.columns()}, false);
      for (Index pair = 0; pair < each; ++pair) {
        const double* now = record[s] + pair / states * kLanes;
        out[k * each + pair] += kernels().dot(now, &later[pair % states * kLanes], kLanes);
      }
    }
  }
}

// Two real paths are one complex one, whose power at k and at -k together is that of both.
void mean_periodograms(const Matrix& record, const std::vector<double>& taper, double* out) {
  const Index n = record.rows();
  std::vector<std::complex<double>> turns(n / 2);
  for (Index k = 0; k < n / 2; ++k) {
    turns[k] =
        std::polar(1.0, -2 * std::numbers::pi * static_cast<double>(k) / static_cast<double>(n));
  }
  std::vector<Index> reversed(n);
  for (Index k = 1; k < n; ++k) reversed[k] = reversed[k / 2] / 2 + k % 2 * (n / 2);
  Matrix work(n, kLanes);
  const auto power = [&](Index k) {
    return kernels().dot(work[reversed[k % n]], work[reversed[k % n]], kLanes);
  };
  for (Index from = 0; from < record.columns(); from += kLanes) {
    for (Index s = 0; s < n; ++s) {
      for (Index p = 0; p < kLanes; ++p) work[s][p] = taper[s] * record[s][from + p];
    }
    transform(work.data(), n, turns.data(), 1);
    for (Index k = 0; k <= n / 2; ++k) *out++ = (power(k) + power(n - k)) / (2 * kLanes);
  }
}

}  // namespace dgpc::detail::lagged
