#include "plane/stakes.hpp"

#include <cmath>
#include <numeric>

namespace dgpc::detail::plane {
namespace {

// An event that is rarer than this lies where the nodes would thin out.
constexpr double kRemote = 1e-2;

// The typical size of an expression where it counts, which is E[f^2] / E|f|, and the mean place.
struct Weighted {
  double size = 0.0;
  Pair place{};
};

Weighted weighted(const Snapshot& law, double t, Payoffs& payoffs, int k) {
  Weighted result;
  double total = 1e-300;
  for (const Patch& patch : law.patches) {
    const double* sizes = payoffs.values(*patch.layout, t)[2 * k + 1];
    const std::vector<Pair> places = patch.layout->places();
    for (Index p = 0; p < std::ssize(places); ++p) {
      const double share = std::abs(patch.weights[p] * sizes[p]);
      if (!std::isfinite(share)) continue;
      total += share;
      result.size += share * std::abs(sizes[p]);
      for (int a = 0; a < 2; ++a) result.place[a] += share * places[p][a];
    }
  }
  return {result.size / total, {result.place[0] / total, result.place[1] / total}};
}

double survival_of(const Snapshot& law) {
  const Buffer& weights = law.patches[0].weights;
  return std::max(std::reduce(weights.begin(), weights.end()), kRarest);
}

void note_event(Stakes& stakes, double rarity, Pair place, std::array<bool, 2> axes) {
  for (int a = 0; a < 2; ++a) {
    if (axes[a] && rarity < kRemote && rarity > kRarest) stakes.events[a].push_back(place[a]);
  }
}

void weigh_expression(std::vector<Snapshot>& laws, const std::vector<double>& times,
                      Payoffs& payoffs, int k, double faint, std::vector<Stakes>& stakes) {
  const auto size_of = [&](const Snapshot& law) {
    const double* sums = &law.sums[Index{k} * Tally::kSums];
    return sums[Tally::kAliveSize] + sums[Tally::kAbsorbedSize];
  };
  const auto peak = std::ranges::max_element(laws, {}, size_of);
  const Weighted typical = weighted(*peak, times[peak - laws.begin() + 1], payoffs, k);
  // An expression that vanishes all over the box is taken for a condition that holds beyond it.
  const double unit = typical.size > 0 ? typical.size : 1.0;
  const double least = std::max(kRarest * unit, faint * size_of(*peak));
  for (int i = 0; i < count_of(laws); ++i) {
    const double size = size_of(laws[i]);
    const double scale = std::max(size, least);
    const double living = laws[i].sums[Index{k} * Tally::kSums + Tally::kAliveSize];
    laws[i].sums[Index{k} * Tally::kSums + Tally::kAliveSize] += scale - size;
    // The survivors have a tolerance too, unless the expression leaves them out.
    const bool counts = living > 0 && faint == 0.0;
    stakes[i].scales[k] = counts ? std::clamp(living / survival_of(laws[i]), least, scale) : scale;
    stakes[i].rarity = std::min(stakes[i].rarity, stakes[i].scales[k] / unit);
    note_event(stakes[i], size > least / 10 ? scale / unit : 1.0, typical.place,
               {payoffs.reads(k, 0), payoffs.reads(k, 1)});
  }
}

}  // namespace

std::vector<Stakes> stakes_of(std::vector<Snapshot>& laws, const std::vector<double>& times,
                              Payoffs& payoffs, const std::vector<bool>& is_near, double faint) {
  std::vector<Stakes> stakes(laws.size(), {1.0, std::vector<double>(payoffs.size()), {}});
  for (int k = 0; k < payoffs.size(); ++k) weigh_expression(laws, times, payoffs, k, faint, stakes);
  std::vector<double> absorbed(is_near.size());
  for (const Patch& patch : laws.back().patches) {
    if (patch.fate != kAlive)
      absorbed[patch.fate] += std::reduce(patch.weights.begin(), patch.weights.end());
  }
  for (int k = 0; k < count_of(absorbed); ++k) {
    if (!is_near[k]) continue;
    stakes.back().rarity = std::min(stakes.back().rarity, std::max(std::abs(absorbed[k]), kRarest));
  }
  for (int i = count_of(laws) - 2; i >= 0; --i) {
    stakes[i].rarity = std::min(stakes[i].rarity, stakes[i + 1].rarity);
    for (int k = 0; k < payoffs.size(); ++k) {
      stakes[i].scales[k] = std::min(stakes[i].scales[k], stakes[i + 1].scales[k]);
    }
  }
  return stakes;
}

double shortfall(const std::vector<Stakes>& assumed, const std::vector<Stakes>& found) {
  double factor = 1.0;
  for (int i = 0; i < count_of(found); ++i) {
    factor = std::max(factor, assumed[i].rarity / found[i].rarity);
    for (int k = 0; k < count_of(found[i].scales); ++k) {
      const double scale = assumed[i].scales.empty() ? HUGE_VAL : assumed[i].scales[k];
      factor = std::max(factor, scale / found[i].scales[k]);
    }
  }
  return factor;
}

}  // namespace dgpc::detail::plane
