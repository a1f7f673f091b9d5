#include "sampling/starts.hpp"

#include <numeric>

#include "sampling/normals.hpp"
#include "sampling/sobol.hpp"

namespace dgpc::detail {
namespace {

// Above this fourth moment, favouring the tails gains more than the uneven weights lose.
constexpr double kHeavyKurtosis = 7.0;
// Above this one, a tail is longer than a normal law's.
constexpr double kSkewedKurtosis = 3.1;

}  // namespace

Starts::Starts(const Inputs& inputs, Favour favour, const std::vector<int>& continuous)
    : inputs_(inputs) {
  const double kurtosis = favour == Favour::skewed ? kSkewedKurtosis : kHeavyKurtosis;
  for (const Source& source : inputs.sources) {
    const PointLaw& law = points_of(source);
    const double* x = law.points()[0];
    const double variance = law.covariance(0, 0);
    const bool is_heavy = favour != Favour::none && law.size() == 1 &&
                          law.central_moment({0, 0, 0, 0}) > kurtosis * variance * variance;
    Table& table = tables_.emplace_back();
    table.has_fates = !law.tally().fates.empty();
    table.is_continuous = law.size() == 1 && std::ranges::count(continuous, sources() - 1) > 0;
    table.order.resize(law.count());
    std::iota(table.order.begin(), table.order.end(), 0);
    if (!std::is_sorted(x, x + law.count())) {
      std::ranges::stable_sort(table.order, {}, [&](Index p) { return x[p]; });
    }
    std::vector<double> chances;
    for (const Index p : table.order) {
      const double gap = x[p] - law.mean(0);
      table.weights.push_back(is_heavy ? 2 / (1 + gap * gap / variance) : 1.0);
      chances.push_back(std::max(law.weights()[p], 0.0) / table.weights.back());
    }
    scale(chances.data(), 1 / std::accumulate(chances.begin(), chances.end(), 0.0), law.count());
    std::partial_sum(chances.begin(), chances.end(), std::back_inserter(table.below));
    std::partial_sum(chances.rbegin(), chances.rend(), std::back_inserter(table.above));
  }
}

void Starts::clear(Matrix& block, Index lane) const {
  for (Index i = 0; i < block.rows(); ++i) block[i][lane] = inputs_.offset[i];
}

Index Starts::place_of(int source, double tail) const {
  const std::vector<double>& sums = tail < 0 ? tables_[source].above : tables_[source].below;
  const Index last = std::ssize(sums) - 1;
  const Index place =
      std::min<Index>(std::ranges::upper_bound(sums, std::abs(tail)) - sums.begin(), last);
  return tail < 0 ? last - place : place;
}

double Starts::add(int source, double tail, Matrix& block, Index lane) const {
  const Index place = place_of(source, tail);
  const Table& table = tables_[source];
  const Index point = table.order[place];
  add_point(source, point, block, lane);
  if (!table.is_continuous) return table.weights[place];
  // Where the probability lies within the point's own, from -1 to 1.
  const std::vector<double>& sums = tail < 0 ? table.above : table.below;
  const Index rank = tail < 0 ? std::ssize(sums) - 1 - place : place;
  const double before = rank > 0 ? sums[rank - 1] : 0.0;
  const double within =
      (2 * (std::abs(tail) - before) / (sums[rank] - before) - 1) * (tail < 0 ? -1 : 1);
  const Index next = place + (within < 0 ? -1 : 1);
  if (next < 0 || next == std::ssize(sums) || !(std::abs(within) <= 1)) return table.weights[place];
  const auto& law = static_cast<const PointLaw&>(*inputs_.sources[source].law);
  const double* weights = law.weights().data();
  const Index other = table.order[next];
  const double share = std::abs(within) * weights[point] / (weights[point] + weights[other]);
  for (const auto& [variable, coordinate, weight] : inputs_.sources[source].loadings) {
    block[variable][lane] += weight * share * (law.points()[0][other] - law.points()[0][point]);
  }
  return table.weights[place];
}

int Starts::fate(int source, Index point) const {
  const Tally& tally = static_cast<const PointLaw&>(*inputs_.sources[source].law).tally();
  return tally.fates.empty() ? kAlive : tally.fates[point];
}

void Starts::stratify(Index first, double heat, Matrix& block, double* alive) const {
  for (Index p = 0; p < kLanes; ++p) {
    clear(block, p);
    alive[p] = 1.0;
    for (int s = 0; s < sources(); ++s) {
      double u = 0.0;
      sobol(s % kSobolDimensions, static_cast<std::uint32_t>(first + p), 1, s, &u);
      const double tail = normal_cdf(-heat * std::abs(normal_quantile(u))) + 1e-300;
      const Index point = point_at(s, u < 0.5 ? tail : -tail);
      add_point(s, point, block, p);
      if (fate(s, point) != kAlive) alive[p] = 0.0;
    }
  }
}

double Starts::add_point(int source, Index point, Matrix& block, Index lane) const {
  const auto& law = static_cast<const PointLaw&>(*inputs_.sources[source].law);
  for (const auto& [variable, coordinate, weight] : inputs_.sources[source].loadings) {
    block[variable][lane] += weight * law.points()[coordinate][point];
  }
  return law.weights()[point];
}

}  // namespace dgpc::detail
