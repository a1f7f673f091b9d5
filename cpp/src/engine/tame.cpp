#include "engine/tame.hpp"

#include <numbers>
#include <numeric>
#include <utility>

namespace dgpc::detail {
namespace {

// So few atoms are soon integrated exactly by any method, however they are spread.
constexpr Index kFewAtoms = 16;
// Smaller widths are within the error of the quantiles, and count as none.
constexpr double kLeastWidth = 0.05;
// The widest lognormal law that double precision holds.
constexpr double kMostWidth = 10.0;
// Below this width a law's own Gauss rules converge fast, and they keep its moments exactly.
constexpr double kWorthTaming = 0.25;
// The most nodes in one Gauss rule. Even in the tame variable a wide law can have exponential
// tails, into which a long rule would send most of its nodes.
constexpr int kPanelNodes = 48;
constexpr int kWidePanelNodes = 16;

// The quantile at the probability of the normal score z. Each weight is centred on its value, and
// is summed from the nearer end, which keeps the digits of a far tail.
double quantile_at(const SortedLaw& law, double z) {
  const double tail = std::erfc(std::abs(z) / std::numbers::sqrt2) / 2;
  const Index way = z > 0 ? -1 : 1;
  Index p = z > 0 ? law.count() - 1 : 0;
  double passed = law.weights[p] / 2;
  for (Index k = 1; k < law.count() && passed < tail; ++k, p += way) {
    const double gap = (law.weights[p] + law.weights[p + way]) / 2;
    if (passed + gap >= tail) {
      return std::lerp(law.values[p], law.values[p + way], (tail - passed) / gap);
    }
    passed += gap;
  }
  return law.values[p];
}

// For a lognormal law, the distances d(z) from the median to the quantiles satisfy
// d(z) / d(-z) = exp(sigma z), which measures skew, and d(2 z) / d(z) = 1 + exp(sigma z), which
// measures a tail.
void fit_taming(SortedLaw& law) {
  if (law.count() <= kFewAtoms) return;
  const double median = quantile_at(law, 0.0);
  // Distances below this are lost in the rounding of the values.
  const double least = 1e-13 * (std::abs(median) + quantile_at(law, 2) - quantile_at(law, -2));
  const auto distance = [&](double z) { return std::abs(quantile_at(law, z) - median) + least; };
  const double side = distance(2) > distance(-2) ? 1.0 : -1.0;
  const double ratio = distance(2 * side) / distance(-2 * side);
  const double skew = std::log(ratio) / 2;
  double width = skew;
  for (const double z : {-3.0, -1.5, 1.5, 3.0}) {
    width = std::fmax(width, std::log(distance(2 * z) / distance(z) - 1) / std::abs(z));
  }
  if (width > kLeastWidth) law.width = std::min(width, kMostWidth);
  if (law.width < kWorthTaming) return;
  if (skew < width / 2) {
    law.taming = {median, distance(1.5 * side)};
    return;
  }
  // The centre is the edge of the lognormal law through the three quantiles. If the law ends there
  // too, a small scale makes the map a plain logarithm.
  const double gap = std::max(distance(-2 * side) / (ratio - 1), least);
  const double edge = quantile_at(law, -2 * side) - side * gap;
  const double beyond = side * (edge - (side > 0 ? law.values.front() : law.values.back()));
  law.taming = {edge, std::clamp(beyond, gap / 16, gap)};
}

// A range of a sorted law that gets one Gauss rule.
struct Panel {
  Index begin;
  Index end;
  double mass = 0.0;
  double middle = 0.0;
  double need = 0.0;  // of being cut
};

Panel measured_panel(const SortedLaw& law, const std::vector<double>& tame, Panel panel) {
  const Index n = panel.end - panel.begin;
  const double* w = law.weights.data() + panel.begin;
  const double* u = tame.data() + panel.begin;
  panel.mass = std::reduce(w, w + n);
  panel.middle = weighted_mean(u, w, n, panel.mass);
  const double spread = kernels().cross_moment(w, u, panel.middle, u, panel.middle, n) / panel.mass;
  // A rule's error grows as a high power of its length, so even light panels are cut in time.
  panel.need = n > 1 ? law.importance(panel.begin, panel.end) * std::pow(spread, 4) : -1.0;
  return panel;
}

std::vector<Panel> panels_of(const SortedLaw& law, const std::vector<double>& tame, int count) {
  std::vector<Panel> panels{measured_panel(law, tame, {0, law.count()})};
  while (count_of(panels) < count) {
    const auto worst = std::ranges::max_element(panels, {}, &Panel::need);
    const Panel whole = *worst;
    const double* u = tame.data();
    const Index half = std::lower_bound(u + whole.begin + 1, u + whole.end - 1, whole.middle) - u;
    *worst = measured_panel(law, tame, {half, whole.end});
    panels.insert(worst, measured_panel(law, tame, {whole.begin, half}));
  }
  return panels;
}

}  // namespace

SortedLaw::SortedLaw(const double* points, const double* masses, Index n) {
  std::vector<std::pair<double, double>> atoms;
  for (Index p = 0; p < n; ++p) {
    if (masses[p] > 0.0) atoms.emplace_back(points[p], masses[p]);
  }
  if (!std::ranges::is_sorted(atoms)) std::ranges::sort(atoms);
  for (const auto& [value, weight] : atoms) {
    if (values.empty() || value > values.back()) {
      values.push_back(value);
      weights.push_back(0.0);
    }
    weights.back() += weight;
  }
  scale(weights.data(), 1 / std::reduce(weights.begin(), weights.end()), count());
  mean = weighted_mean(values.data(), weights.data(), count(), 1.0);
  variance =
      kernels().cross_moment(weights.data(), values.data(), mean, values.data(), mean, count());
  fit_taming(*this);
}

double SortedLaw::importance(Index begin, Index end) const {
  const double* w = weights.data() + begin;
  const double* x = values.data() + begin;
  const double squares = kernels().cross_moment(w, x, mean, x, mean, end - begin);
  return std::reduce(w, w + end - begin) + (variance > 0.0 ? squares / variance : 0.0);
}

SortedLaw::SortedLaw(const Source& source, int coordinate)
    : SortedLaw(points_of(source).points()[coordinate], points_of(source).weights().data(),
                points_of(source).count()) {}

Rule tame_rule(const Source& source, int nodes) {
  const SortedLaw law(source);
  if (nodes >= law.count()) return {law.values, law.weights};
  std::vector<double> tame = law.values;
  for (double& value : tame) value = law.taming.tame(value);
  const int most = law.taming.is_identity() ? kPanelNodes : kWidePanelNodes;
  int panels = (nodes + most - 1) / most;
  Rule result;
  Lanczos lanczos;
  for (const Panel& panel : panels_of(law, tame, panels)) {
    const int share = nodes / panels--;
    nodes -= share;
    const Index n = panel.end - panel.begin;
    lanczos.run(&tame[panel.begin], &law.weights[panel.begin], n,
                static_cast<int>(std::min<Index>(share, n)));
    const Rule& rule = lanczos.rule();
    for (int j = 0; j < lanczos.size(); ++j) {
      if (!(panel.mass * rule.weights[j] > 0.0)) continue;
      result.nodes.push_back(std::clamp(law.taming.raw(rule.nodes[j]), law.values[panel.begin],
                                        law.values[panel.end - 1]));
      result.weights.push_back(panel.mass * rule.weights[j]);
    }
  }
  return result;
}

double width_of(const Source& source) {
  if (dynamic_cast<const PointLaw*>(source.law.get()) == nullptr) return 0.0;
  double widest = 0.0;
  for (int i = 0; i < source.law->size(); ++i) {
    widest = std::max(widest, SortedLaw(source, i).width);
  }
  return widest;
}

}  // namespace dgpc::detail
