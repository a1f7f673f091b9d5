#include "lagged/backward.hpp"

#include <utility>

#include "dgpc/errors.hpp"
#include "plane/transport.hpp"

namespace dgpc::detail::lagged {

Backward::Backward(const std::array<Axis, 2>& axes, Matrix fields)
    : length_(std::ssize(axes[1].nodes)), fields_(std::move(fields)) {
  if (!all_finite(fields_.data(), fields_.size())) {
    throw SolverError("the drift or the noise is not finite within the grid's box");
  }
  const std::vector<Stencils> down = stencils_on(axes[0].nodes, axes[0].edges);
  const std::vector<Stencils> along = stencils_on(axes[1].nodes, axes[1].edges);
  const bool is_crossed = norm(fields_[4], size()) > 0.0;
  constexpr int width = 2 * kReach + 1;
  std::array<std::array<double*, width>, width> entries{};
  std::array<std::array<double*, width>, 2> slopes{};
  for (int k = 0; k < width; ++k) {
    slopes[0][k] = diagonal(gradient_[0], k - kReach, 0);
    slopes[1][k] = diagonal(gradient_[1], 0, k - kReach);
    for (int l = 0; l < width; ++l) {
      if (!is_crossed && k != kReach && l != kReach) continue;
      entries[k][l] = diagonal(generator_, k - kReach, l - kReach);
    }
  }
  for (Index node = 0; node < size(); ++node) {
    const Stencils& x = down[node / length_];
    const Stencils& y = along[node % length_];
    const Stencil first = transport_row(x, fields_[0][node], fields_[2][node]);
    const Stencil second = transport_row(y, fields_[1][node], fields_[3][node]);
    for (int k = 0; k < width; ++k) {
      slopes[0][k][node] = x.first[k];
      slopes[1][k][node] = y.first[k];
      entries[k][kReach][node] += first[k];
      entries[kReach][k][node] += second[k];
      for (int l = 0; is_crossed && l < width; ++l) {
        entries[k][l][node] += 2 * fields_[4][node] * x.first[k] * y.first[l];
      }
    }
    rate_ = std::max(rate_, std::abs(entries[kReach][kReach][node]));
  }
}

double* Backward::diagonal(Diagonals& all, int lines, int places) const {
  return all.emplace_back(Diagonal{lines, places, Buffer(size())}).weights.data();
}

// Differences from the node's own value make a constant vanish exactly.
void Backward::multiply(const Diagonals& all, const double* u, double* out) const {
  std::fill_n(out, size(), 0.0);
  for (const Diagonal& each : all) {
    const Index offset = each.lines * length_ + each.places;
    const Index end = size() - std::max<Index>(offset, 0);
    for (Index node = std::max<Index>(-offset, 0); node < end; ++node) {
      out[node] += each.weights[node] * (u[node + offset] - u[node]);
    }
  }
}

Resolvent::Resolvent(const Backward& generator, double pole, Workers& workers)
    : size_(generator.size()), length_(generator.length_), workers_(&workers) {
  const Index m = length_;
  const Index middle = kReach * m;
  band_.reshape(size_, padded(2 * middle + m), [&] { workers.poll(); });
  for (Index node = 0; node < size_; ++node) {
    double* own = band_[node] + middle + node % m;
    *own = pole;
    for (const Backward::Diagonal& each : generator.generator_) {
      const double weight = each.weights[node];
      if (weight != 0.0) own[each.lines * m + each.places] -= weight;
    }
  }
  const Index stride = band_.columns();
  Matrix upper(m, middle);
  for (Index from = 0; from < size_; from += m) {
    double* pivot = band_[from] + middle;
    plane::invert({pivot, stride}, m);
    const Index later = std::min(middle, size_ - from - m);
    if (later == 0) break;
    workers.gemm(m, later, m, 1.0, {pivot, stride}, {pivot + m, stride}, upper.out(), false);
    for (Index i = 0; i < m; ++i) std::copy_n(upper[i], later, pivot + i * stride + m);
    for (Index ahead = m; ahead <= later; ahead += m) {
      double* lower = band_[from + ahead] + middle - ahead;
      workers.gemm(m, later, m, -1.0, {lower, stride}, upper.in(), {lower + m, stride}, true);
    }
  }
}

void Resolvent::solve(const std::vector<double*>& vectors) const {
  workers_->charge(0.5 * static_cast<double>(band_.size()));
  const auto dot = kernels().dot;
  const Index m = length_;
  const Index middle = kReach * m;
  Matrix rest(std::ssize(vectors), m);
  for (Index from = 0; from < size_; from += m) {
    const Index known = std::min(middle, from);
    for (Index i = 0; i < m; ++i) {
      for (Index v = 0; v < rest.rows(); ++v) {
        const double* r = vectors[v] + from;
        rest[v][i] = r[i] - dot(band_[from + i] + middle - known, r - known, known);
      }
    }
    for (Index i = from; i < from + m; ++i) {
      for (Index v = 0; v < rest.rows(); ++v) vectors[v][i] = dot(band_[i] + middle, rest[v], m);
    }
  }
  for (Index from = size_ - m; from > 0; from -= m) {
    const Index known = std::min(middle, size_ - from);
    for (Index i = from - m; i < from; ++i) {
      for (double* r : vectors) r[i] -= dot(band_[i] + middle + m, r + from, known);
    }
  }
}

void Resolvent::solve_transposed(double* r) const {
  workers_->charge(0.5 * static_cast<double>(band_.size()));
  const auto combine = kernels().combine;
  const Index m = length_;
  const Index middle = kReach * m;
  for (Index from = m; from < size_; from += m) {
    const Index later = std::min(middle, size_ - from);
    for (Index i = from - m; i < from; ++i) {
      combine(r + from, r + from, -r[i], band_[i] + middle + m, later);
    }
  }
  for (Index from = size_ - m; from >= 0; from -= m) {
    const Buffer rest(r + from, r + from + m);
    std::fill_n(r + from, m, 0.0);
    for (Index i = 0; i < m; ++i) combine(r + from, r + from, rest[i], band_[from + i] + middle, m);
    const Index known = std::min(middle, from);
    double* earlier = r + from - known;
    for (Index i = from; i < from + m; ++i) {
      combine(earlier, earlier, -r[i], band_[i] + middle - known, known);
    }
  }
}

}  // namespace dgpc::detail::lagged
