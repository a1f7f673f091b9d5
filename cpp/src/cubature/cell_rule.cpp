#include "cubature/cell_rule.hpp"

#include <numeric>
#include <span>

#include "dgpc/multi_index.hpp"

namespace dgpc::detail {

double CellRule::most_points(Index rank, int degree, bool has_images) {
  if (rank == 1) return std::floor(degree / 2.0) + 1;
  const auto monomials = [&](int up_to) {
    return MultiIndexSet::count(static_cast<int>(rank), up_to);
  };
  return monomials(degree) + (has_images ? monomials(2) - 1 : 0);  // they share the constant
}

const CellRule::Monomials& CellRule::monomials(Index rank, bool has_images) {
  Monomials& found = monomials_[{rank, has_images}];
  const auto append = [&](int degree, int first_variable) {
    const MultiIndexSet set(static_cast<int>(rank), degree);
    const int shift = count_of(found.parent) - 1;
    for (int k = 1; k < set.size(); ++k) {
      found.parent.push_back(set.parent(k) > 0 ? set.parent(k) + shift : 0);
      found.variable.push_back(first_variable + set.factors(k).back());
    }
  };
  if (found.parent.empty()) {
    found = {{0}, {0}};
    append(has_images ? 2 : degree_, 0);
    if (has_images) append(degree_, static_cast<int>(rank));
  }
  return found;
}

// Uncorrelated coordinates of unit variance for the variables from `first` up to `last`, in the
// rows from `row` on. Constants and conserved sums give none.
Index CellRule::whiten(const Cloud& cloud, Index begin, Index count, Index first, Index last,
                       Index row) {
  const Kernels& k = kernels();
  const double* w = cloud.weights.data() + begin;
  mass_ = std::reduce(w, w + count);
  const auto inner = [&](const double* a, const double* b) {
    return k.cross_moment(w, a, 0.0, b, 0.0, count) / mass_;
  };
  Index rank = row;
  double rounding = 0.0;  // of the coordinates so far, in their own units
  for (Index i = first; i < last; ++i) {
    const double* x = cloud.points[i] + begin;
    const double mean = means_[i] = x[0] + k.first_moment(w, x, x[0], count) / mass_;
    double* z = white_[rank];
    for (Index p = 0; p < count; ++p) z[p] = x[p] - mean;
    const double before = std::sqrt(inner(z, z));
    for (Index d = row; d < rank; ++d) k.combine(z, z, -inner(z, white_[d]), white_[d], count);
    const double after = std::sqrt(inner(z, z));
    const double noise = 1e-14 * std::abs(mean);
    if (!(after > noise + (1e-11 + std::min(rounding, 1e-9)) * before)) continue;
    rounding += noise / after;
    scale(z, 1.0 / after, count);
    ++rank;
  }
  return rank - row;
}

Index CellRule::reduce(Cloud& cloud, Index begin, Index count, bool has_images) {
  const Index n = cloud.variables() / (has_images ? 2 : 1);
  white_.reshape(cloud.variables(), count);
  means_.resize(cloud.variables());
  const Index rank = rank_ = whiten(cloud, begin, count, 0, n, 0);
  // Images that have lost a direction say too little about the points.
  has_images = has_images && whiten(cloud, begin, count, n, 2 * n, rank) >= rank;
  work_ = 200 + static_cast<double>(white_.size() * (rank + 1));
  if (rank > 1) return subset(cloud, begin, count, rank, has_images);
  if (rank == 1) return gauss_rule(cloud, begin, count);
  for (Index i = 0; i < cloud.variables(); ++i) cloud.points[i][begin] = means_[i];
  cloud.weights[begin] = mass_;
  return 1;
}

Index CellRule::gauss_rule(Cloud& cloud, Index begin, Index count) {
  const int nodes = static_cast<int>(most_points(1, degree_));
  if (count <= nodes) return count;
  double* w = cloud.weights.data() + begin;
  lanczos_.run(white_[0], w, count, nodes);
  const Rule& rule = lanczos_.rule();
  const Index kept = std::ssize(rule.nodes);
  for (Index i = 0; i < cloud.variables(); ++i) {
    double* x = cloud.points[i] + begin;
    const double slope = kernels().cross_moment(w, x, means_[i], white_[0], 0.0, count) / mass_;
    const auto [low, high] = std::ranges::minmax(std::span(x, count));
    for (Index j = 0; j < kept; ++j)
      x[j] = std::clamp(means_[i] + slope * rule.nodes[j], low, high);
  }
  for (Index j = 0; j < kept; ++j) w[j] = mass_ * rule.weights[j];
  work_ += static_cast<double>(kept * (100 * kept + 2 * count));
  return kept;
}

// Fills two rows of the table for each tamed variable, from `row` on, at the scale of the first.
void CellRule::add_raw_moments(const Cloud& cloud, Index begin, Index row) {
  const Index n = std::ssize(members_);
  for (const Index variable : tamed_) {
    double* first = table_[row++];
    double* second = table_[row++];
    std::fill_n(first, 2 * table_.columns(), 0.0);
    for (Index j = 0; j < n; ++j) {
      const double raw = std::sinh(cloud.points[variable][begin + members_[j]]);
      first[j] = table_[0][j] * raw;
      second[j] = first[j] * raw;
    }
    const double square = std::reduce(second, second + n);
    if (!(square > 0.0)) continue;
    scale(first, 1 / std::sqrt(square), n);
    scale(second, 1 / square, n);
  }
}

// Points join in batches, so that the table stays small however many there are.
Index CellRule::subset(Cloud& cloud, Index begin, Index count, Index rank, bool has_images) {
  const Monomials& terms = monomials(rank, has_images);
  const Index coordinates = has_images ? 2 * rank : rank;
  const Index powers = std::ssize(terms.parent);
  const Index m = powers + 2 * std::ssize(tamed_);
  if (count <= m) return count;
  double* w = cloud.weights.data() + begin;
  const Index batches = (count - m + 2 * m - 1) / (2 * m);
  const Index intake = (count - m + batches - 1) / batches;
  members_.clear();
  for (Index next = 0; next < count;) {
    while (next < count && std::ssize(members_) < m + intake) members_.push_back(next++);
    const Index n = std::ssize(members_);
    const Index width = staggered(n);
    batch_.zero(coordinates, width);
    table_.reshape(m, width);
    std::fill_n(table_[0], width, 0.0);
    for (Index j = 0; j < n; ++j) {
      table_[0][j] = w[members_[j]] / mass_;
      for (Index d = 0; d < coordinates; ++d) batch_[d][j] = white_[d][members_[j]];
    }
    kernels().monomials(table_.out(), powers, padded(n), terms.parent.data(), terms.variable.data(),
                        batch_.in());
    add_raw_moments(cloud, begin, powers);
    factors_.resize(n);
    reals_.resize(6 * (m + n + 16));
    indices_.resize(m);
    kernels().reduce(table_.out(), m, n, factors_.data(), reals_.data(), indices_.data());
    for (Index j = 0; j < n; ++j) w[members_[j]] *= factors_[j];
    std::erase_if(members_, [&](Index p) { return !(w[p] > 0.0); });
    work_ += static_cast<double>(m * n) * (3 + 0.08 * static_cast<double>(n));
  }
  for (Index j = 0; j < std::ssize(members_); ++j) {
    for (Index i = 0; i < cloud.variables(); ++i) {
      cloud.points[i][begin + j] = cloud.points[i][begin + members_[j]];
    }
    w[j] = w[members_[j]];
  }
  return std::ssize(members_);
}

}  // namespace dgpc::detail
