#include "passage/band.hpp"

#include <numeric>

namespace dgpc::detail::passage {

RateBand::RateBand(Index size, Index reach)
    : size_(size),
      reach_(reach),
      stride_(staggered(2 * (reach + kBlock))),
      data_((size + 1) * (stride_ + 1)),
      leaks_(size),
      pivots_(size) {}

void RateBand::factor(Workers& workers) {
  for (Index first = 0; first < size_; first += kBlock) {
    const Index next = std::min(first + kBlock, size_);
    const Index end = std::min(next + reach_, size_);
    // Removes unknown k from row i, as far as the column `until`.
    const auto remove = [&](Index k, Index i, Index until) {
      double* target = row(i);
      const double share = target[k] /= pivots_[k];
      if (share == 0) return;
      leaks_[i] += share * leaks_[k];
      const double* source = row(k);
      for (Index j = k + 1; j < until; ++j) target[j] += share * source[j];
    };
    for (Index k = first; k < next; ++k) {
      pivots_[k] = std::accumulate(row(k) + k + 1, row(k) + end, leaks_[k]);
      if (pivots_[k] == 0) pivots_[k] = leaks_[k] = 1.0;
      for (Index i = k + 1; i < next; ++i) remove(k, i, end);
    }
    for (Index k = first; k < next; ++k) {
      for (Index i = next; i < end; ++i) remove(k, i, next);
    }
    workers.charge(Workers::kStreamCost * static_cast<double>(reach_ * kBlock * kBlock));
    if (next == end) break;
    workers.gemm(end - next, end - next, next - first, 1.0, {row(next) + first, stride_},
                 {row(first) + next, stride_}, {row(next) + next, stride_}, true);
  }
}

void RateBand::solve(std::vector<double>& f) const {
  for (Index i = 1; i < size_; ++i) {
    const Index low = std::max<Index>(i - reach_, 0);
    f[i] += kernels().dot(row(i) + low, &f[low], i - low);
  }
  for (Index i = size_ - 1; i >= 0; --i) {
    const Index count = std::min(reach_, size_ - 1 - i);
    f[i] = (f[i] + kernels().dot(row(i) + i + 1, f.data() + i + 1, count)) / pivots_[i];
  }
}

void RateBand::solve_transposed(std::vector<double>& f) const {
  for (Index i = 0; i < size_; ++i) {
    f[i] /= pivots_[i];
    double* later = f.data() + i + 1;
    kernels().combine(later, later, f[i], row(i) + i + 1, std::min(reach_, size_ - 1 - i));
  }
  for (Index i = size_ - 1; i > 0; --i) {
    const Index low = std::max<Index>(i - reach_, 0);
    kernels().combine(&f[low], &f[low], f[i], row(i) + low, i - low);
  }
}

}  // namespace dgpc::detail::passage
