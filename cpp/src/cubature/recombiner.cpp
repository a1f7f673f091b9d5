#include "cubature/recombiner.hpp"

#include <numeric>
#include <utility>

namespace dgpc::detail {
namespace {

// A point goes when its part in the standardised moments up to order six is below this.
constexpr double kNegligible = 1e-19;

}  // namespace

Recombiner::Recombiner(int degree, Index cells, std::vector<int> order, Workers& workers)
    : degree_(degree),
      cells_(cells),
      order_(std::move(order)),
      workers_(workers),
      rules_(workers.size(), CellRule(degree)) {}

Index Recombiner::drop_negligible(Index begin, Index count) {
  Index kept = 0;
  for (Index p = begin; p < begin + count; ++p) {
    double size = 1.0;
    if (cloud_.weights[p] < kNegligible) {
      for (Index i = 0; i < cloud_.variables(); ++i) {
        const double z =
            (cloud_.points[i][p] - partition_.means()[i]) * partition_.inverse_sds()[i];
        size += z * z;
      }
      if (cloud_.weights[p] * size * size * size < kNegligible) continue;
    }
    if (begin + kept < p) cloud_.place(begin + kept, cloud_, p, 1);
    ++kept;
  }
  return kept;
}

void Recombiner::operator()(const Cloud& from, Cloud& to, const Matrix* images) {
  const Index n = from.variables();
  const bool has_images = images != nullptr;
  cloud_.reshape(has_images ? 2 * n : n, from.count());
  for (Index i = 0; i < n; ++i) {
    std::copy_n(from.points[order_[i]], from.count(), cloud_.points[i]);
    if (has_images) std::copy_n((*images)[order_[i]], from.count(), cloud_.points[n + i]);
  }
  cloud_.weights = from.weights;

  // A cell with this few points keeps them all, so there is no need to cut it.
  const auto small = static_cast<Index>(CellRule::most_points(rank_, degree_));
  const std::vector<Partition::Cell>& cells = partition_.cut(cloud_, cells_, small, workers_);
  kept_.resize(cells.size());
  ranks_.assign(cells.size(), 0);
  work_.assign(cells.size(), 0.0);
  const double least = 20.0 * static_cast<double>(from.count());
  workers_.run(std::ssize(cells), least, [&](Index c, int thread) {
    const Index begin = cells[c].begin;
    kept_[c] = drop_negligible(begin, cells[c].count());
    if (kept_[c] <= 1) return;
    kept_[c] = rules_[thread].reduce(cloud_, begin, kept_[c], has_images);
    work_[c] = rules_[thread].work();
    ranks_[c] = rules_[thread].rank();
  });
  rank_ = std::ranges::max(ranks_);
  workers_.charge(std::reduce(work_.begin(), work_.end()));

  to.reshape(n, std::reduce(kept_.begin(), kept_.end()));
  Index at = 0;
  for (Index c = 0; c < std::ssize(cells); at += kept_[c++]) {
    for (Index i = 0; i < n; ++i) {
      std::copy_n(cloud_.points[i] + cells[c].begin, kept_[c], to.points[order_[i]] + at);
    }
    std::copy_n(cloud_.weights.begin() + cells[c].begin, kept_[c], to.weights.begin() + at);
  }
  scale(to.weights.data(), 1.0 / std::reduce(to.weights.begin(), to.weights.end()), to.count());
}

}  // namespace dgpc::detail
