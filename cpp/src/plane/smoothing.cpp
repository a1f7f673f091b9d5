#include "plane/smoothing.hpp"

#include <cmath>
#include <numbers>

#include "dgpc/errors.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail::plane {
namespace {

constexpr int kStencil = 2 * kSmoothingReach;
// Each takes a search, and more than this along one line cannot be what a grid resolves.
constexpr int kMostBreaks = 2000;

// The Lagrange polynomials of the nodes 0 to kStencil - 1, at s.
std::array<double, kStencil> cardinal(double s) {
  static constexpr std::array<double, kStencil> scales = [] {
    std::array<double, kStencil> result{};
    for (int j = 0; j < kStencil; ++j) {
      result[j] = 1.0;
      for (int k = 0; k < kStencil; ++k) result[j] /= k == j ? 1 : j - k;
    }
    return result;
  }();
  std::array<double, kStencil> values = scales;
  double below = 1.0;
  double above = 1.0;
  for (int j = 0; j < kStencil; ++j) {
    values[j] *= below;
    below *= s - j;
    values[kStencil - 1 - j] *= above;
    above *= s - (kStencil - 1 - j);
  }
  return values;
}

// The place at the index s. Near an end the stencil is one-sided, and beyond it a parabola.
double place_at(const std::vector<double>& at, double s) {
  const int last = count_of(at) - 1;
  if (s < 0 || s > last) {
    const auto x = [&](int k) { return at[s < 0 ? k : last - k]; };
    const double u = s < 0 ? s : last - s;
    return x(0) + u * (x(1) - x(0)) + u * (u - 1) / 2 * (x(2) - 2 * x(1) + x(0));
  }
  const int cell = std::min(static_cast<int>(s), last - 1);
  const int first = std::clamp(cell + 1 - kSmoothingReach, 0, last + 1 - kStencil);
  const std::array weights = cardinal(s - first);
  double offset = 0.0;
  for (int j = 0; j < kStencil; ++j) offset += weights[j] * (at[first + j] - at[cell]);
  return std::clamp(at[cell] + offset, at[cell], at[cell + 1]);
}

double index_at(const std::vector<double>& at, double x) {
  const int above = static_cast<int>(std::ranges::upper_bound(at, x) - at.begin());
  const int cell = std::clamp(above, 1, count_of(at) - 1) - 1;
  const double width = at[cell + 1] - at[cell];
  double s = cell + (x - at[cell]) / width;
  for (int round = 0; round < 40; ++round) {
    const double step = (x - place_at(at, s)) / width;
    s = std::clamp<double>(s + step, cell, cell + 1);
    if (std::abs(step) < 1e-11) break;
  }
  return s;
}

// On [0, 1]. The second crowds at both ends like a cosine, which makes square roots there smooth.
const Rule& cell_rule(bool has_roots) {
  static const std::array<Rule, 2> rules = [] {
    std::array<Rule, 2> result{gauss_legendre(5), gauss_legendre(10)};
    for (double& node : result[0].nodes) node = (node + 1) / 2;
    double total = 0.0;
    for (int q = 0; q < count_of(result[1].nodes); ++q) {
      const double angle = std::numbers::pi / 2 * result[1].nodes[q];
      result[1].nodes[q] = (1 + std::sin(angle)) / 2;
      total += result[1].weights[q] *= std::cos(angle);
    }
    scale(result[1].weights.data(), 1 / total, std::ssize(result[1].weights));
    return result;
  }();
  return rules[has_roots ? 1 : 0];
}

void search(double low, double high, Pair ends, const Labeller& labels, int parts, double width,
            std::vector<Break>& found) {
  const double middle = (low + high) / 2;
  if (high - low <= width || middle <= low || middle >= high) {
    if (count_of(found) > kMostBreaks) {
      throw SolverError("an expression has too many kinks or jumps for a grid in two states");
    }
    found.push_back({middle, ends[1]});
    return;
  }
  std::vector<double> places(parts - 1);
  for (int k = 1; k < parts; ++k) places[k - 1] = low + (high - low) * k / parts;
  const std::vector<double> between = labels(places);
  for (int k = 0; k < parts; ++k) {
    const Pair part{k == 0 ? ends[0] : between[k - 1], k + 1 == parts ? ends[1] : between[k]};
    if (part[0] == part[1]) continue;
    search(k == 0 ? low : places[k - 1], k + 1 == parts ? high : places[k], part, labels, parts,
           width, found);
  }
}

}  // namespace

std::vector<double> inner_nodes(const Nodes& nodes) {
  std::vector<double> at = nodes.at;
  if (!nodes.is_smooth) return at;
  constexpr double share = 1e-8;
  if (!nodes.rests[0]) at.front() += share * (at[1] - at.front());
  if (!nodes.rests[1]) at.back() -= share * (at.back() - at[at.size() - 2]);
  return at;
}

Smoothing::Smoothing(const Nodes& nodes, const std::vector<double>& breaks, bool has_roots)
    : samples(inner_nodes(nodes)) {
  const int last = nodes.size() - 1;
  std::vector<double> cuts;
  std::vector<bool> is_near(nodes.size());
  for (const double place : nodes.is_smooth ? breaks : std::vector<double>{}) {
    const double s = index_at(nodes.at, place);
    if (s < 1e-7 || s > last - 1e-7) continue;
    cuts.push_back(s);
    const int first = static_cast<int>(s) + 1 - kSmoothingReach;
    for (int i = std::max(first, 0); i < first + kStencil && i <= last; ++i) is_near[i] = true;
  }
  for (int i = 0; i <= last; ++i) {
    if (!is_near[i]) entries.push_back({i, i, 1.0});
  }
  if (cuts.empty()) return;
  // Beyond each end, f goes on along the line through two samples that lie before any break.
  const std::array<double, 2> room{std::min(cuts.front(), 1.0), std::min(last - cuts.back(), 1.0)};
  for (const double s : {room[0] / 3, room[0] / 1.5, last - room[1] / 3, last - room[1] / 1.5}) {
    samples.push_back(place_at(nodes.at, s));
  }
  const auto add = [&](int cell, double s, double weight) {
    const int first = cell + 1 - kSmoothingReach;
    const std::array weights = cardinal(s - first);
    const double x = place_at(nodes.at, s);
    const bool is_beyond = cell < 0 || cell >= last;
    const int sample = !is_beyond ? count_of(samples) : last + (cell < 0 ? 1 : 3);
    if (!is_beyond) samples.push_back(x);
    const double share =
        is_beyond ? (x - samples[sample]) / (samples[sample + 1] - samples[sample]) : 0.0;
    for (int i = std::max(first, 0); i < first + kStencil && i <= last; ++i) {
      if (!is_near[i]) continue;
      entries.push_back({i, sample, (1 - share) * weight * weights[i - first]});
      if (is_beyond) entries.push_back({i, sample + 1, share * weight * weights[i - first]});
    }
  };
  auto cut = cuts.begin();
  for (int cell = -kSmoothingReach; cell < last + kSmoothingReach; ++cell) {
    const auto from = is_near.begin() + std::max(cell + 1 - kSmoothingReach, 0);
    const auto to = is_near.begin() + std::min(cell + kSmoothingReach, last) + 1;
    if (std::find(from, to, true) == to) continue;
    const auto is_close = [&](double s) { return std::abs(s - cell - 0.5) < 1; };
    const Rule& rule = cell_rule(has_roots && std::ranges::any_of(cuts, is_close));
    for (double low = cell; low < cell + 1;) {
      const double high = cut != cuts.end() && *cut < cell + 1 ? *cut++ : cell + 1;
      for (int q = 0; high > low && q < count_of(rule.nodes); ++q) {
        add(cell, low + (high - low) * rule.nodes[q], (high - low) * rule.weights[q]);
      }
      low = std::max(low, high);
    }
  }
}

std::vector<Break> breaks_of(const std::vector<double>& places, const Labeller& labels, int parts,
                             double precision) {
  std::vector<Break> found;
  const std::vector<double> known = labels(places);
  for (int i = 1; i < count_of(places); ++i) {
    if (known[i - 1] == known[i]) continue;
    const double width = precision * (places[i] - places[i - 1]);
    search(places[i - 1], places[i], {known[i - 1], known[i]}, labels, parts, width, found);
  }
  return found;
}

}  // namespace dgpc::detail::plane
