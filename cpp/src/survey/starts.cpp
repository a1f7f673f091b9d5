#include "survey/starts.hpp"

#include <array>
#include <bit>
#include <numeric>
#include <random>

namespace dgpc::detail {
namespace {

// The range of a law without ends is taken to leave this much probability on each side. What lies
// beyond is still integrated, only on steps that were not fitted to it.
constexpr double kTail = 1e-6;

Matrix at_offset(const Inputs& inputs, Index count) {
  Matrix starts(std::ssize(inputs.offset), count);
  for (Index i = 0; i < starts.rows(); ++i) std::fill_n(starts[i], count, inputs.offset[i]);
  return starts;
}

void add_point(const Source& source, Index point, Matrix& starts, Index column) {
  const Matrix& points = points_of(source).points();
  for (const auto& [variable, coordinate, weight] : source.loadings) {
    starts[variable][column] += weight * points[coordinate][point];
  }
}

// The point at the upper or the lower end of one coordinate.
Index end_of_range(const PointLaw& law, int coordinate, bool is_upper) {
  std::vector<Index> order(law.count());
  std::iota(order.begin(), order.end(), 0);
  const auto is_milder = [x = law.points()[coordinate], is_upper](Index a, Index b) {
    return is_upper ? x[a] < x[b] : x[a] > x[b];
  };
  std::ranges::make_heap(order, is_milder);
  double mass = law.weights()[order[0]];
  while (mass < kTail && order.size() > 1) {
    std::ranges::pop_heap(order, is_milder);
    order.pop_back();
    mass += law.weights()[order[0]];
  }
  return order[0];
}

}  // namespace

Matrix stratified_starts(const Inputs& inputs, Index count) {
  Matrix starts = at_offset(inputs, count);
  std::vector<Index> columns(count);
  std::iota(columns.begin(), columns.end(), 0);
  std::minstd_rand bits(static_cast<unsigned>(count));
  for (const Source& source : inputs.sources) {
    for (Index k = count - 1; k > 0; --k) std::swap(columns[k], columns[bits() % (k + 1)]);
    const Buffer& weights = points_of(source).weights();
    Index point = 0;
    double mass = weights[0];
    for (Index k = 0; k < count; ++k) {
      const double share = (static_cast<double>(k) + 0.5) / static_cast<double>(count);
      while (mass < share && point + 1 < std::ssize(weights)) mass += weights[++point];
      add_point(source, point, starts, columns[k]);
    }
  }
  return starts;
}

Matrix extreme_starts(const Inputs& inputs, const std::vector<int>& variables, Index count) {
  Matrix starts = at_offset(inputs, count);
  unsigned pattern = 0;  // The ends follow the columns of a Hadamard matrix.
  for (const Source& source : inputs.sources) {
    std::vector<int> coordinates;
    for (const Loading& loading : source.loadings) {
      if (std::ranges::count(variables, loading.variable) > 0)
        coordinates.push_back(loading.coordinate);
    }
    if (coordinates.empty()) continue;
    pattern = pattern % 7 + 1;
    std::array<std::size_t, 2> turns{};  // The coordinates take turns at each end.
    for (Index k = 0; k < count; ++k) {
      const int side = std::popcount(static_cast<unsigned>(k) & pattern) % 2;
      const int coordinate = coordinates[turns[side]++ % coordinates.size()];
      add_point(source, end_of_range(points_of(source), coordinate, side == 1), starts, k);
    }
  }
  return starts;
}

}  // namespace dgpc::detail
