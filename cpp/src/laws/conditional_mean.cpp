#include "laws/conditional_mean.hpp"

#include <numeric>

namespace dgpc::detail {
namespace {

// A piece needs a few points for each of its polynomials, or they would fit anything.
constexpr Index kPieceTerms = kProjectionDegrees.back() + 1;
constexpr Index kLeastInAPiece = 3 * kPieceTerms;

}  // namespace

std::vector<Projection> projections(const PointLaw& law, int variable, const Buffer& x) {
  const Index n = law.count();
  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index p) { return x[p]; });
  Buffer sorted(n);
  Buffer weights(n);
  Buffer centred(n);
  for (Index p = 0; p < n; ++p) {
    sorted[p] = x[order[p]];
    weights[p] = law.weights()[order[p]];
    centred[p] = law.points()[variable][order[p]] - law.mean(variable);
  }
  const double crowding = kernels().dot(weights.data(), weights.data(), n);
  Lanczos lanczos;
  Buffer scaled(n);
  const auto project = [&](Index begin, Index end, int degree, Projection& total) {
    const double mass = std::reduce(weights.begin() + begin, weights.begin() + end);
    if (!(mass > 0.0)) return;
    lanczos.run(&sorted[begin], &weights[begin], end - begin, degree + 1);
    for (Index p = begin; p < end; ++p)
      scaled[p - begin] = centred[p] * lanczos.basis()[0][p - begin];
    total.explained += mass * lanczos.squared_projection(scaled.data());
    total.chance += crowding * lanczos.size();
  };
  std::vector<Projection> levels;
  for (const int degree : kProjectionDegrees) project(0, n, degree, levels.emplace_back(0.0, 0.0));
  for (Index pieces = 2; count_of(levels) < kProjectionLevels && n >= pieces * kLeastInAPiece;
       pieces *= 2) {
    Projection& level = levels.emplace_back(0.0, 0.0);
    for (Index k = 1, begin = 0; k <= pieces; ++k) {
      // Equal values stay in one piece.
      const Index end =
          std::ranges::upper_bound(sorted, sorted[k * n / pieces - 1]) - sorted.begin();
      if (end > begin) project(begin, end, kProjectionDegrees.back(), level);
      begin = end;
    }
  }
  return levels;
}

}  // namespace dgpc::detail
