#include "cubature/recombiner.hpp"

#include <numeric>
#include <span>
#include <utility>

namespace dgpc::detail {
namespace {

// A point goes when its part in the standardised moments up to order six is below this.
constexpr double kNegligible = 1e-19;
// An exponential law has a skewness of 2, and its cells are still well placed without help.
constexpr double kLongTail = 2.5;
// One cut in this many can go to the heaviest cell. More would starve the tails.
constexpr Index kCutsForEachByMass = 4;

// A logarithm that starts at the short end of a skewed law, or else the identity.
Taming layout_of(const double* x, const double* w, Index n) {
  const double mean = kernels().dot(w, x, n);
  double second = 0.0;
  double third = 0.0;
  for (Index p = 0; p < n; ++p) {
    const double square = w[p] * (x[p] - mean) * (x[p] - mean);
    second += square;
    third += square * (x[p] - mean);
  }
  if (!(std::abs(third) > kLongTail * second * std::sqrt(second))) return {};
  const auto [low, high] = kernels().range(x, n);
  const double edge = third > 0.0 ? low : high;
  // It reaches down to the geometric mean, in which points on the edge must not count as zero.
  const double least = 1e-6 * std::abs(mean - edge);
  double logarithm = 0.0;
  for (Index p = 0; p < n; ++p) logarithm += w[p] * std::log(std::abs(x[p] - edge) + least);
  return {edge, std::exp(logarithm)};
}

void to_tame(const Taming& taming, double* x, Index n) {
  for (Index p = 0; p < n && !taming.is_identity(); ++p) x[p] = taming.tame(x[p]);
}

void to_raw(const Taming& taming, double* u, Index n) {
  for (Index p = 0; p < n && !taming.is_identity(); ++p) u[p] = taming.raw(u[p]);
}

std::vector<bool> in_order(const std::vector<bool>& marks, const std::vector<int>& order) {
  std::vector<bool> ordered;
  ordered.reserve(order.size());
  for (const int variable : order) ordered.push_back(marks[variable]);
  return ordered;
}

}  // namespace

Recombiner::Recombiner(int degree, Index cells, std::vector<int> order, std::vector<Taming> tamings,
                       const std::vector<bool>& uncut, Workers& workers)
    : degree_(degree),
      cells_(cells),
      order_(std::move(order)),
      tamings_(std::move(tamings)),
      workers_(workers),
      partition_(in_order(uncut, order_)) {
  for (Index i = 0; i < std::ssize(order_); ++i) {
    if (!tamings_[order_[i]].is_identity()) tamed_.push_back(i);
  }
  rules_.assign(workers.size(), CellRule(degree, tamed_));
}

Index Recombiner::drop_negligible(Index begin, Index count) {
  Index kept = 0;
  for (Index p = begin; p < begin + count; ++p) {
    double size = 1.0;
    if (cloud_.weights[p] < kNegligible) {
      for (Index i = 0; i < cloud_.variables(); ++i) {
        const double z = (cloud_.points[i][p] - means_[i]) * inverse_sds_[i];
        size += z * z;
      }
      size *= size * size;
      // A tame variable is small even where the raw one is huge.
      for (const Index i : tamed_) {
        size += std::exp(2 * (std::abs(cloud_.points[i][p]) - std::abs(means_[i])));
      }
      if (cloud_.weights[p] * size < kNegligible) continue;
    }
    if (begin + kept < p) cloud_.place(begin + kept, cloud_, p, 1);
    ++kept;
  }
  return kept;
}

const std::vector<Partition::Cell>& Recombiner::cut(Index small) {
  const Index count = cloud_.count();
  std::vector<Taming> layouts;
  for (Index i = 0; i < cloud_.variables(); ++i) {
    layouts.push_back(layout_of(cloud_.points[i], cloud_.weights.data(), count));
    to_tame(layouts[i], cloud_.points[i], count);
    workers_.charge((layouts[i].is_identity() ? 1.0 : 40.0) * static_cast<double>(count));
  }
  // A heavy but narrow cell would otherwise stay whole in finer and finer runs, which would then
  // agree on its error. That takes a skewed law, or the Gauss rules of a line, which repeat
  // exactly.
  const bool may_stall =
      order_.size() == 1 ||
      !std::ranges::all_of(std::span(layouts).first(order_.size()), &Taming::is_identity);
  const std::vector<Partition::Cell>& cells =
      partition_.cut(cloud_, cells_, may_stall ? cells_ / kCutsForEachByMass : 0, small, workers_);
  means_ = partition_.means();
  inverse_sds_ = partition_.inverse_sds();
  for (Index i = 0; i < cloud_.variables(); ++i) {
    if (layouts[i].is_identity()) continue;
    double* x = cloud_.points[i];
    to_raw(layouts[i], x, count);
    const double* w = cloud_.weights.data();
    const double mean = means_[i] = kernels().dot(w, x, count);
    inverse_sds_[i] = 1 / std::sqrt(kernels().cross_moment(w, x, mean, x, mean, count));
  }
  return cells;
}

void Recombiner::operator()(const Cloud& from, Cloud& to, const Matrix* images) {
  const Index n = from.variables();
  const bool has_images = images != nullptr;
  cloud_.reshape(has_images ? 2 * n : n, from.count());
  for (Index i = 0; i < n; ++i) {
    std::copy_n(from.points[order_[i]], from.count(), cloud_.points[i]);
    if (has_images) std::copy_n((*images)[order_[i]], from.count(), cloud_.points[n + i]);
    for (Index row = i; row < cloud_.variables(); row += n) {
      to_tame(tamings_[order_[i]], cloud_.points[row], from.count());
    }
  }
  cloud_.weights = from.weights;

  // A cell with this few points keeps them all, so there is no need to cut it.
  const auto small = static_cast<Index>(CellRule::most_points(rank_, degree_, has_images));
  const std::vector<Partition::Cell>& cells = cut(small);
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
  for (Index i = 0; i < n; ++i) to_raw(tamings_[i], to.points[i], to.count());
  scale(to.weights.data(), 1.0 / std::reduce(to.weights.begin(), to.weights.end()), to.count());
}

}  // namespace dgpc::detail
