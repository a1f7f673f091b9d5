#include "cubature/partition.hpp"

#include <numeric>

#include "laws/point_law.hpp"

namespace dgpc::detail {
namespace {

// One round cuts every cell that scores this share of the best. Its halves rarely score more.
constexpr double kRoundShare = 0.25;

}  // namespace

void Partition::measure(const Cloud& cloud, Index cell, Index small, Scratch& scratch) {
  Cell& c = cells_[cell];
  c.score = c.mass = 0.0;
  if (c.count() <= small) return;
  const Kernels& k = kernels();
  const Index n = cloud.variables();
  const double* w = cloud.weights.data() + c.begin;
  const double mass = std::reduce(w, w + c.count());
  double* centre = centres_[cell];
  Matrix& covariance = scratch.covariance;
  covariance.reshape(n, n);
  double spread = 0.0;
  Index widest = 0;
  for (Index i = 0; i < n; ++i) {
    const double* x = cloud.points[i] + c.begin;
    centre[i] = k.dot(w, x, c.count()) / mass;
    for (Index j = 0; j <= i; ++j) {
      const double sum =
          k.cross_moment(w, x, centre[i], cloud.points[j] + c.begin, centre[j], c.count());
      covariance[i][j] = covariance[j][i] = sum / mass * metric_[i] * metric_[j];
    }
    spread += covariance[i][i];
    if (covariance[i][i] > covariance[widest][widest]) widest = i;
  }
  if (!(spread > 1e-24)) return;
  c.mass = mass;
  // A high power sends cells to the tails, where rare paths can carry much of a variance. With
  // three directions or more there are too few cells along each to get there otherwise.
  const double cube = spread * spread * spread;
  c.score = mass * (n > 2 ? cube * spread * spread : cube);
  double* axis = axes_[cell];
  std::copy_n(covariance[widest], n, axis);
  scratch.image.resize(n);
  for (int iteration = 0; iteration < 4; ++iteration) {
    for (Index i = 0; i < n; ++i) {
      scratch.image[i] = std::inner_product(axis, axis + n, covariance[i], 0.0) / spread;
    }
    std::copy_n(scratch.image.begin(), n, axis);
  }
  for (Index i = 0; i < n; ++i) axis[i] *= metric_[i];
}

void Partition::split(Cloud& cloud, Index cell, Index sibling, Scratch& scratch) {
  const Index begin = cells_[cell].begin;
  const Index count = cells_[cell].count();
  Buffer& values = scratch.values;
  if (std::ssize(values) < count) {
    values.resize(count);
    scratch.order.resize(count);
  }
  const double* axis = axes_[cell];
  const double middle = std::inner_product(axis, axis + cloud.variables(), centres_[cell], 0.0);
  kernels().gemm(1, count, cloud.variables(), 1.0, {axis, 0},
                 {cloud.points.data() + begin, cloud.count()}, {values.data(), 0}, false);
  int* order = scratch.order.data();
  Index low = 0;
  Index high = count - 1;
  for (int p = 0; p < count; ++p) {  // without a branch, which would be mispredicted
    const auto below = static_cast<Index>(values[p] < middle);
    order[low] = order[high] = p;
    low += below;
    high -= 1 - below;
  }
  const auto permute = [&](double* row) {
    for (Index p = 0; p < count; ++p) values[p] = row[order[p]];
    std::copy_n(values.begin(), count, row);
  };
  for (Index i = 0; i < cloud.variables(); ++i) permute(cloud.points[i] + begin);
  permute(cloud.weights.data() + begin);
  if (low == 0 || low == count) low = count / 2;  // the spread is lost in rounding
  cells_[sibling] = {begin + low, begin + count};
  cells_[cell].end = begin + low;
}

const std::vector<Partition::Cell>& Partition::cut(Cloud& cloud, Index cells, Index by_mass,
                                                   Index small, Workers& workers) {
  const Index n = cloud.variables();
  const double* w = cloud.weights.data();
  means_.resize(n);
  inverse_sds_.resize(n);
  metric_.resize(n);
  for (Index i = 0; i < n; ++i) {
    const double* x = cloud.points[i];
    const double mean = means_[i] = weighted_mean(x, w, cloud.count(), 1.0);
    const double sd = std::sqrt(kernels().cross_moment(w, x, mean, x, mean, cloud.count()));
    inverse_sds_[i] = sd > 1e-14 * std::abs(mean) ? 1.0 / sd : 0.0;
    metric_[i] = uncut_[i % uncut_.size()] ? 0.0 : inverse_sds_[i];
  }
  scratch_.resize(workers.size());
  centres_.reshape(std::min(cells, cloud.count()), n);
  axes_.reshape(centres_.rows(), n);
  cells_.assign(1, {0, cloud.count()});
  measure(cloud, 0, small, scratch_[0]);
  cut_best(cloud, cells - by_mass, &Cell::score, small, workers);
  cut_best(cloud, cells, &Cell::mass, small, workers);
  return cells_;
}

void Partition::cut_best(Cloud& cloud, Index cells, double Cell::* merit, Index small,
                         Workers& workers) {
  const Index n = cloud.variables();
  while (std::ssize(cells_) < cells) {
    const Index known = std::ssize(cells_);
    const double best = std::ranges::max(cells_, {}, merit).*merit;
    if (!(best > 0.0)) break;
    chosen_.clear();
    for (Index c = 0; c < known; ++c) {
      if (cells_[c].*merit >= kRoundShare * best) chosen_.push_back(c);
    }
    std::ranges::sort(chosen_, {}, [&](Index c) { return std::pair(-(cells_[c].*merit), c); });
    chosen_.resize(std::min(std::ssize(chosen_), cells - known));
    cells_.resize(known + std::ssize(chosen_));
    Index work = 0;
    for (const Index c : chosen_) work += (cells_[c].count() + 60) * (3 + 2 * n);
    workers.run(std::ssize(chosen_), static_cast<double>(work), [&](Index i, int thread) {
      split(cloud, chosen_[i], known + i, scratch_[thread]);
      for (const Index c : {chosen_[i], known + i}) measure(cloud, c, small, scratch_[thread]);
    });
  }
}

}  // namespace dgpc::detail
