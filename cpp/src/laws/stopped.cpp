#include "laws/stopped.hpp"

#include <utility>

#include "graph/program.hpp"
#include "laws/moment_law.hpp"

namespace dgpc::detail {
namespace {

// Sampled paths keep their places among the survivors, so that the groups stay apart. The absorbed
// ones get this share of their weight, which no sum notices but which leaves no group empty.
constexpr double kTrace = 1e-100;

// The first point of a group. The first groups get any spare points.
Index start_of_group(Index points, Index group, Index groups) {
  return group * (points / groups) + std::min(group, points % groups);
}

// With A the sum over the living and S their share, each group's row is the ratio R = A / S of the
// whole law plus its own linear departure from it, (A_g - R S_g) / S. The rows then average to R,
// and their scatter is that of the ratio.
Matrix conditional_sums(const PointLaw& law, double survival) {
  const Tally& tally = law.tally();
  const Index groups = tally.sums.rows();
  const std::vector<double> whole = averaged(tally.sums);
  Matrix sums(groups, tally.sums.columns());
  for (Index g = 0; g < groups; ++g) {
    double living = 0.0;
    const Index end = start_of_group(law.count(), g + 1, groups);
    for (Index p = start_of_group(law.count(), g, groups); p < end; ++p) {
      if (tally.is_alive(p)) living += law.weights()[p] * static_cast<double>(groups);
    }
    for (Index k = 0; k < sums.columns(); ++k) {
      if (k % Tally::kSums > Tally::kAliveSize) continue;
      const double ratio = whole[k] / survival;
      sums[g][k] = ratio + (groups > 1 ? (tally.sums[g][k] - ratio * living) / survival : 0.0);
    }
  }
  return sums;
}

}  // namespace

const Tally& tally_of(const LawData& law) {
  static const Tally none;
  if (const auto* moments = dynamic_cast<const MomentLaw*>(&law)) return moments->centres().tally();
  const auto* points = dynamic_cast<const PointLaw*>(&law);
  return points == nullptr ? none : points->tally();
}

std::vector<double> shares(const PointLaw& law) {
  const Tally& tally = law.tally();
  if (tally.fates.empty()) return {1.0};
  std::vector<double> result(1 + tally.fluxes.columns());
  for (Index p = 0; p < law.count(); ++p) result[1 + tally.fates[p]] += law.weights()[p];
  return result;
}

Matrix point_sums(const PointLaw& law, const Equations& equations, double t, Index groups) {
  const Index watched = std::ssize(equations.watched);
  if (watched == 0) return {};
  Evaluator evaluate(equations.graph, law.size(), equations.watched);
  Matrix block(law.size(), kLanes);
  Matrix sums(groups, Tally::kSums * watched);
  for (Index g = 0; g < groups; ++g) {
    const Index end = start_of_group(law.count(), g + 1, groups);
    for (Index from = start_of_group(law.count(), g, groups); from < end; from += kLanes) {
      const Index lanes = std::min(kLanes, end - from);
      for (int i = 0; i < law.size(); ++i) std::copy_n(law.points()[i] + from, lanes, block[i]);
      const double* values = evaluate(block.data(), lanes, t);
      for (Index k = 0; k < watched; ++k, values += kLanes) {
        for (Index p = 0; p < lanes; ++p) {
          const double weight = law.weights()[from + p];
          if (weight == 0.0) continue;
          const bool is_alive = law.tally().is_alive(from + p);
          double* pair = sums[g] + k * Tally::kSums + (is_alive ? 0 : Tally::kAbsorbedSum);
          pair[0] += weight * values[p];
          pair[1] += weight * std::abs(values[p]);
        }
      }
    }
  }
  scale(sums.data(), static_cast<double>(groups), sums.size());
  return sums;
}

LawPointer survivors(const PointLaw& law) {
  const Tally& tally = law.tally();
  const double survival = shares(law)[0];
  if (tally.fates.empty() || !(survival > 1e-290)) return with_tally(law, tally);
  const bool is_sampled = tally.fluxes.rows() > 1;
  std::vector<Index> kept;
  for (Index p = 0; p < law.count(); ++p) {
    if (is_sampled || tally.is_alive(p)) kept.push_back(p);
  }
  Matrix points(law.size(), std::ssize(kept));
  Buffer weights(kept.size());
  for (Index k = 0; k < points.columns(); ++k) {
    for (int i = 0; i < law.size(); ++i) points[i][k] = law.points()[i][kept[k]];
    weights[k] = law.weights()[kept[k]] * (tally.is_alive(kept[k]) ? 1 / survival : kTrace);
  }
  return std::make_shared<const PointLaw>(std::move(points), std::move(weights),
                                          Tally{{}, {}, conditional_sums(law, survival)});
}

LawPointer with_tally(const PointLaw& law, Tally tally) {
  return std::make_shared<const PointLaw>(law.points(), law.weights(), std::move(tally));
}

}  // namespace dgpc::detail
