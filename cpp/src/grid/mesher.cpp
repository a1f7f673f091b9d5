#include "grid/mesher.hpp"

#include <cmath>
#include <utility>

namespace dgpc::detail {
namespace {

// Narrower elements, relative to their place, have nodes that rounding disturbs.
constexpr double kNarrowestShare = 1e-11;

// Rarer tails still get this much care, which reaches five deviations of a normal law.
constexpr double kMostRarity = 1e6;

// A cut within an element misses its mass by about this share of the roughness.
constexpr double kCutShare = 0.02;

}  // namespace

// The mass that a step may lose at one end.
double Mesher::leak(const Profile& law, int side) const {
  return std::min({accuracy_.leak, 0.1 * accuracy_.tolerance / law.rarity[side],
                   10 * accuracy_.leak / law.care(side)});
}

double Mesher::content(const Profile& law, double x, double bulk) const {
  return std::max(bulk * accuracy_.importance(x, spread_),
                  std::min(bulk * law.care(x > spread_.mean ? 1 : 0), 1.0));
}

void Mesher::measure(const Profile& law) {
  spread_ = law.spread();
  spread_.deviation = std::max(spread_.deviation, 1e-150);
  widest_ = std::max(widest_, spread_.deviation);
}

Mesher::Verdict Mesher::judge(const Profile& law, const Element& element, const Instant& when,
                              double horizon) {
  const int n = basis_.size;
  const double h = element.width();
  const double rounding = std::max(std::abs(element.low), std::abs(element.high));
  // Two probes next to the ends show features of the coefficients that the nodes would miss.
  const double nearly = 1 - std::min(std::max(1e-9, 1e-14 * rounding / h), 1e-2);
  probes_.resize(n + 2);
  for (int i = 0; i < n; ++i) probes_[i] = element.at(basis_.nodes[i]);
  for (const int side : {0, 1}) probes_[n + side] = element.at((2 * side - 1) * nearly);
  coefficients_.evaluate(when, probes_, local_);
  double rate = 0.0;
  for (int i = 0; i < n; ++i) {
    rate += basis_.gauss[i] * (std::abs(local_[i].drift) + local_[i].diffusion / h) / h;
  }
  double misfit = 0.0;
  for (const int side : {0, 1}) {
    Local miss = local_[n + side];
    for (int i = 0; i < n; ++i) {
      miss.drift -= basis_.value[side][i] * local_[i].drift;
      miss.diffusion -= basis_.value[side][i] * local_[i].diffusion;
    }
    misfit += (std::abs(miss.drift) + std::abs(miss.diffusion) / h) / h / (rate + 1 / horizon);
  }
  misfit = misfit < 1.0 ? 0.1 * misfit : 0.1;
  const double bulk = basis_.bulk(element);
  const double held = content(law, element.at(0.0), bulk);
  const int tail = element.at(0.0) > spread_.mean ? 1 : 0;
  const double care = law.care(tail);
  // What matters to a rare event in a steep element is its thin outer end.
  const auto density = [&](int k) {
    const int i = tail == 0 ? k : n - 1 - k;
    return std::abs(element.weights[i]) / basis_.gauss[i];
  };
  const double thin = std::fmin(care * bulk, 0.1 * bulk / std::max(density(0), density(1)));
  const double traffic = std::min(1.0, care * bulk * (1 + std::min(rate * horizon, 1e30)));
  double layer = 0.0;
  const double rough = bulk > 0.0 ? std::max(basis_.roughness(element) / bulk, misfit) : 0.0;
  double narrowest = std::max(kNarrowestShare * rounding, accuracy_.depth * widest_);
  for (const int side : {0, 1}) {
    const End& end = law.ends[side];
    // Where the drift carries paths through a zero of the noise, they do not linger.
    const Local& there = local_[n + side];
    if (there.diffusion <= 1e-5 * local_[n / 2].diffusion &&
        std::abs(there.drift) > 0.5 * std::abs(local_[n / 2].drift)) {
      const double span = std::min(spread_.deviation, std::abs(spread_.mean - element.at(0.0)));
      narrowest = std::max(narrowest, std::pow(accuracy_.tolerance, 0.7) * span);
    }
    if ((side == 0 ? element.low : element.high) != law.edge(side)) continue;
    // The density vanishes on an absorbing wall. If it seems not to, a thin layer is unresolved.
    for (int i = 0; end.exits && !end.reached && i < n && bulk > 0.0; ++i) {
      layer += basis_.value[side][i] * element.weights[i] / (basis_.gauss[i] * bulk * n * n);
    }
    if (!holds_back(end) || !end.reached) continue;
    if (counts_arrivals(end, accuracy_)) {
      layer += basis_.roughness(element) / bulk;
      continue;
    }
    // At an end that paths reach, the density may be singular for good. The backward solution is
    // as smooth there as the coefficients, and narrow elements would only add rounding.
    const double bend = std::abs(local_[n - 1].drift - local_[0].drift) * h;
    const bool smooth = misfit < 1e-7 && bend < 0.5 * local_[n / 2].diffusion;
    const double share =
        smooth ? std::pow(accuracy_.tolerance, 0.2) : std::pow(accuracy_.tolerance, 0.7);
    narrowest = std::max(
        narrowest, share * std::min(spread_.deviation, std::abs(spread_.mean - law.edge(side))));
    narrowest = std::min(narrowest, std::max(law.demand.finest, kNarrowestShare * rounding));
  }
  const double linear =
      std::fmax(accuracy_.pointwise ? kCutShare * rough : 0.0, 0.1 * std::abs(layer));
  const double error = std::max(std::max({held, traffic, thin}) * rough * rough, held * linear);
  return {h > narrowest ? error / accuracy_.tolerance : 0.0, held, traffic};
}

void Mesher::split(const Profile& law, const Element& element, double excess,
                   std::vector<Element>& parts) const {
  std::vector<double> cuts{0.0};
  if (excess > std::pow(4.0, basis_.size)) cuts = {-1.0 / 3, 1.0 / 3};
  // Towards a singular end, each element is a quarter as far from it as the one before.
  const bool lowest = holds_back(law.ends[0]) && element.low == law.edge(0);
  const bool highest = holds_back(law.ends[1]) && element.high == law.edge(1);
  if (lowest != highest) {
    cuts = lowest ? std::vector{-0.875, -0.5} : std::vector{0.5, 0.875};
    if (excess < 30) cuts = {lowest ? -0.5 : 0.5};
  }
  double low = element.low;
  for (int i = 0; i <= count_of(cuts); ++i) {
    parts.push_back({low, i < count_of(cuts) ? element.at(cuts[i]) : element.high});
    basis_.deposit(parts.back(), element);
    low = parts.back().high;
  }
}

bool Mesher::repair(Profile& start, const Profile& result, const Instant& when, double horizon,
                    int retries) {
  // A watershed that the step has just reached was not given its due care.
  const Rarity rarer = rarity(result, when);
  if (rarer[0] > 30 * start.rarity[0] || rarer[1] > 30 * start.rarity[1]) {
    for (const int side : {0, 1}) start.rarity[side] = std::max(start.rarity[side], rarer[side]);
    return true;
  }
  measure(result);
  const int count = count_of(result.elements);
  std::vector<Verdict> verdicts;
  verdicts.reserve(count);
  for (const Element& element : result.elements) {
    verdicts.push_back(judge(result, element, when, horizon));
  }
  std::array<bool, 2> cut_off{};
  for (const int side : {0, 1}) {
    cut_off[side] = !holds_back(result.ends[side]) &&
                    (std::abs(result.ends[side].mass) > leak(result, side) ||
                     verdicts[side * (count - 1)].content > accuracy_.tolerance);
  }
  const auto coarse = [](const Verdict& verdict) { return verdict.excess > 3.0; };
  if (!cut_off[0] && !cut_off[1] && std::ranges::none_of(verdicts, coarse)) return false;
  std::vector<Element> parts;
  for (int e = 0; e < count; ++e) {
    if (verdicts[e].excess > 0.5) {
      split(start, start.elements[e], verdicts[e].excess, parts);
    } else {
      parts.push_back(start.elements[e]);
    }
  }
  spread_.mean -= result.edge(0) - start.edge(0);
  start.elements = std::move(parts);
  for (const int side : {0, 1}) {
    if (cut_off[side]) extend(start, side, 1 + std::min(retries, 8), when);
  }
  return true;
}

void Mesher::merge(Profile& law, const Instant& when, double horizon) {
  std::vector<Element>& all = law.elements;
  for (int e = 0; e + 1 < count_of(all); ++e) {
    Element both{all[e].low, all[e + 1].high};
    // Elements stay within reach of their neighbours' widths, since the law will move into them.
    // Those at a closed end may have been graded for a law that was far narrower.
    const auto beside = [&](int side, int other) {
      if (other >= 0 && other < count_of(all)) return all[other].width();
      return holds_back(law.ends[side]) && all.size() > 3 ? HUGE_VAL : 0.0;
    };
    if (both.width() > 5 * std::min(beside(0, e - 1), beside(1, e + 2))) continue;
    basis_.deposit(both, all[e]);
    basis_.deposit(both, all[e + 1]);
    if (judge(law, both, when, horizon).excess > 0.05) continue;
    const double margin = 0.5 * std::min(all[e].width(), all[e + 1].width());
    if (!coefficients_.seams(when, both.low + margin, both.high - margin).empty()) continue;
    all[e] = both;
    all.erase(all.begin() + e + 1);
  }
}

Rarity Mesher::rarity(const Profile& law, const Instant& when) {
  const Rule masses = law.points();
  const int count = count_of(law.elements) * basis_.size;
  coefficients_.evaluate(when, masses.nodes, local_);
  Rarity rarest{1.0, 1.0};
  for (const int side : {0, 1}) {
    // The watershed nearest to the middle of the law cuts off the most mass on this side.
    double beyond = std::abs(law.ends[side].mass);
    for (int k = 0; k + 1 < count && beyond < 0.5; ++k) {
      const int i = side == 0 ? k : count - 2 - k;
      beyond += std::abs(masses.weights[i + side]);
      if (local_[i].drift < 0.0 && local_[i + 1].drift > 0.0)
        rarest[side] = 1 / std::max(beyond, 1 / kMostRarity);
    }
  }
  return rarest;
}

double Mesher::tidy(Profile& law, const Instant& when, double horizon) {
  law.rarity = rarity(law, when);
  measure(law);
  double lost = 0.0;
  for (const int side : {0, 1}) {
    End& end = law.ends[side];
    const auto verdict = [&](int inward) {
      const int e = side == 0 ? inward : count_of(law.elements) - 1 - inward;
      return judge(law, law.elements[e], when, horizon);
    };
    const auto idle = [&](const Verdict& v) {
      return std::max(v.content, v.traffic) < 0.03 * accuracy_.leak;
    };
    const double escaped = holds_back(end) ? 0.0 : std::abs(std::exchange(end.mass, 0.0));
    while (end.mass == 0.0 && law.elements.size() > 4 && idle(verdict(0)) && idle(verdict(1))) {
      const double bulk = basis_.bulk(law.outermost(side));
      lost += bulk * accuracy_.importance(law.outermost(side).at(0.0), spread_);
      spilled_[side] += bulk * law.survival;
      law.elements.erase(side == 0 ? law.elements.begin() : law.elements.end() - 1);
      end = {};
    }
    if (holds_back(end)) continue;
    // The outermost element stands for the tail beyond it, whose content is smaller.
    const double tail = verdict(0).content;
    spilled_[side] += escaped * law.survival;
    // If it holds only the ripples of its neighbours, a wider box would just spread them further.
    const Element& outer = law.outermost(side);
    const bool is_signal = basis_.roughness(outer) < 0.3 * basis_.bulk(outer);
    lost += escaped * law.rarity[side] +
            std::min(tail, escaped * accuracy_.importance(law.edge(side), spread_));
    if (escaped > 0.03 * leak(law, side) || (tail > 0.03 * accuracy_.tolerance && is_signal)) {
      extend(law, side, 1, when);
    }
  }
  merge(law, when, horizon);
  std::vector<Element> parts;
  for (const Element& element : law.elements) {
    const double excess = judge(law, element, when, horizon).excess;
    if (excess > 0.7) {
      split(law, element, excess, parts);
    } else {
      parts.push_back(element);
    }
  }
  law.elements = std::move(parts);
  return lost;
}

}  // namespace dgpc::detail
