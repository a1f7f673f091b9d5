#include "grid/invariant.hpp"

#include <cmath>

#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// The search goes this many of the first element's widths towards infinity, and as near to an end.
constexpr double kSearchRange = 1e40;
constexpr int kMostPieces = 20000;

// An element, with F and the logarithm of the density at its nodes.
struct Piece {
  Element element;
  Nodal potential;
  Nodal level;
  double peak;  // the largest level, plus the logarithm of the width
};

[[noreturn]] void refuse_measure(const std::string& reason) {
  throw SolverError("the grid finds no invariant measure: " + reason);
}

// The walk from the start to one end of the model.
struct Walk {
  Coefficients& model;
  const Accuracy& accuracy;
  const ElementBasis& basis;
  const Instant& when;
  Workers& workers;
  double origin;
  double unit;
  double& highest;  // the largest peak on either side so far
  std::vector<Piece> pieces{};
  End end{};
  double edge = 0.0;

  // Integrates from `from`, where F is `potential`, and updates that. Fails if it is not resolved.
  bool add(double from, double to, double& potential, bool last_resort) {
    const int n = basis.size;
    Piece piece{{std::min(from, to), std::max(from, to)}, {}, {}, -HUGE_VAL};
    const double h = piece.element.width();
    std::vector<double> x(n);
    std::vector<Local> local;
    for (int i = 0; i < n; ++i) x[i] = piece.element.at(basis.nodes[i]);
    model.evaluate(when, x, local);
    workers.charge(200.0 * n);
    Element slope;
    Element noise;
    for (int i = 0; i < n; ++i) {
      slope.weights[i] = basis.gauss[i] * h * local[i].drift / local[i].diffusion;
      noise.weights[i] = basis.gauss[i] * std::log(local[i].diffusion);
    }
    if (!std::isfinite(basis.bulk(slope) + basis.bulk(noise))) return false;
    double total = 0.0;
    for (int i = 0; i < n; ++i) total += slope.weights[i];
    const double lowest = to > from ? potential : potential - total;
    double least = HUGE_VAL;
    for (int i = 0; i < n; ++i) {
      Element part{piece.element.low, x[i]};
      slope.low = piece.element.low;
      slope.high = piece.element.high;
      basis.deposit(part, slope);
      piece.potential[i] = lowest;
      for (int j = 0; j < n; ++j) piece.potential[i] += part.weights[j];
      piece.level[i] = piece.potential[i] - noise.weights[i] / basis.gauss[i];
      piece.peak = std::max(piece.peak, piece.level[i] + std::log(h));
      least = std::min(least, piece.level[i] + std::log(h));
    }
    // Far below the highest well only F matters, and an error in it that is small beside the depth.
    const double depth = highest - piece.peak - 4 * std::log1p(std::abs(to - origin) / unit);
    const double rough = basis.roughness(slope) + basis.roughness(noise);
    const double allowed = 0.03 * std::sqrt(accuracy.tolerance);
    const bool resolved = depth > 60 ? rough < allowed * (1 + basis.bulk(slope))
                                     : rough < allowed && piece.peak - least < 0.4 * n;
    // On a slope so steep that the summit must be far higher, the density does not matter either.
    const bool climbing = (to > from ? total : -total) > 200 && rough < allowed * std::abs(total) &&
                          std::ranges::all_of(local, [&](Local c) { return c.drift * (to - from) > 0; }) &&
                          std::abs(slope.weights[to > from ? n - 1 : 0]) > 50 * basis.gauss[0];
    if (!resolved && !climbing && !last_resort) return false;
    potential += to > from ? total : -total;
    highest = std::max(highest, piece.peak);
    pieces.push_back(piece);
    return true;
  }

  void run(double outward) {
    double from = origin;
    double width = unit;
    double potential = 0.0;
    edge = outward * HUGE_VAL;
    while (std::abs(from - origin) < kSearchRange * unit && std::abs(potential) < 1e100) {
      if (count_of(pieces) > kMostPieces) {
        if (highest - pieces.back().peak > 1e3) return;
        refuse_measure("the law does not fall off as far out as " + text(from));
      }
      double to = from + outward * width;
      if (std::isinf(edge)) {
        const double far = from + outward * 1.5 * width;
        std::vector<double> seams = model.seams(when, std::min(from, far), std::max(from, far));
        std::erase_if(seams, [&](double x) { return std::abs(x - from) <= 1e-13 * std::abs(from); });
        if (!seams.empty()) {
          to = outward > 0 ? seams.front() : seams.back();
          end = model.end_at(when, to, from - to);
          if (end.kind != EndKind::open) edge = to;
        }
      }
      if (std::isfinite(edge)) {
        const double gap = std::abs(edge - from);
        if (gap < std::max(std::abs(edge - origin) / kSearchRange, 1e-9 * std::abs(edge))) return;
        to = gap > 2 * width ? from + outward * width : 0.5 * (from + edge);
      }
      width = std::abs(to - from);
      const bool last_resort = width < 1e-10 * std::max(std::abs(from), unit) && std::isinf(edge);
      if (add(from, to, potential, last_resort)) {
        from = to;
        width *= 1.5;
      } else if (last_resort || width < 1e-13 * std::abs(from)) {
        if (!pieces.empty() && highest - pieces.back().peak > 1e3) return;
        refuse_measure("the noise dies or the model is not finite near " + text(from));
      } else {
        width /= 2;
      }
    }
  }

  // The logarithm of the integral of exp(-F) over the part of a piece below x.
  [[nodiscard]] double scale_in(const Piece& piece, double x = HUGE_VAL) const {
    const double shift = *std::min_element(piece.potential.data(), piece.potential.data() + basis.size);
    Element whole = piece.element;
    for (int i = 0; i < basis.size; ++i) {
      whole.weights[i] = basis.gauss[i] * whole.width() * std::exp(shift - piece.potential[i]);
    }
    Element part{whole.low, std::min(x, whole.high)};
    if (!(part.width() > 0.0)) return -HUGE_VAL;
    basis.deposit(part, whole);
    return std::log(basis.bulk(part)) - shift;
  }

  // Whether paths end up here: the scale function converges, and no drift sends them back.
  [[nodiscard]] bool attracts() const {
    if (end.kind == EndKind::absorbing) return true;
    if (pieces.size() < 3 || (std::isfinite(edge) && end.reached)) return false;
    return scale_in(pieces.back()) < scale_in(pieces[pieces.size() - 2]) - 1e-3;
  }
};

// The masses at two ends that both attract.
Rule divided_masses(const Walk& lower, const Walk& upper, const Rule& start) {
  std::vector<Piece> all(lower.pieces.rbegin(), lower.pieces.rend());
  all.insert(all.end(), upper.pieces.begin(), upper.pieces.end());
  double top = -HUGE_VAL;
  for (const Piece& piece : all) top = std::max(top, lower.scale_in(piece));
  // The pieces next to an end form a geometric series, which gives the rest of the way.
  const auto rest = [&](const Walk& walk) {
    const double last = walk.scale_in(walk.pieces.back());
    const double ratio = std::exp(last - walk.scale_in(walk.pieces[walk.pieces.size() - 2]));
    return ratio < 1 ? std::exp(last - top) * ratio / (1 - ratio) : 0.0;
  };
  std::vector<double> before{rest(lower)};
  for (const Piece& piece : all) before.push_back(before.back() + std::exp(lower.scale_in(piece) - top));
  const double total = before.back() + rest(upper);
  double chance = 0.0;
  for (int i = 0; i < count_of(start.nodes); ++i) {
    const double x = start.nodes[i];
    const auto at = std::ranges::lower_bound(all, x, {}, [](const Piece& p) { return p.element.high; });
    double scale = x <= lower.edge ? 0.0 : total;
    if (x > lower.edge && at != all.end()) {
      scale = before[at - all.begin()] + std::exp(lower.scale_in(*at, x) - top);
    }
    chance += start.weights[i] * scale / total;
  }
  return {{lower.edge, upper.edge}, {1 - chance, chance}};
}

Rule density_points(const Walk& lower, const Walk& upper) {
  const ElementBasis& basis = lower.basis;
  Profile law{&basis, {}, {}};
  std::vector<Piece> all(lower.pieces.rbegin(), lower.pieces.rend());
  all.insert(all.end(), upper.pieces.begin(), upper.pieces.end());
  for (Piece& piece : all) {
    const double shift = std::log(piece.element.width()) - lower.highest;
    for (int i = 0; i < basis.size; ++i) {
      piece.element.weights[i] = basis.gauss[i] * std::exp(piece.level[i] + shift);
    }
    law.elements.push_back(piece.element);
  }
  const Spread spread = law.spread();
  const auto content = [&](const Element& element) {
    return basis.bulk(element) * lower.accuracy.importance(element.at(0.0), spread);
  };
  for (const int side : {0, 1}) {
    const Walk& walk = side == 0 ? lower : upper;
    const auto outer = [&](int k) -> Element& {
      return law.elements[side == 0 ? k : count_of(law.elements) - 1 - k];
    };
    const double negligible = lower.accuracy.leak;
    if (content(outer(0)) < negligible) {
      while (law.elements.size() > 2 && content(outer(0)) < 1e-3 * negligible) {
        law.elements.erase(side == 0 ? law.elements.begin() : law.elements.end() - 1);
      }
      continue;
    }
    const double ratio = basis.bulk(outer(0)) / basis.bulk(outer(1));
    if (std::isinf(walk.edge) || !(ratio < 0.9999)) {
      refuse_measure("the law keeps spreading towards " + text(walk.edge) +
                     ", or its variance is infinite; solve to a finite time instead");
    }
    // A power of the distance leaves a geometric series of masses, which go in one last element.
    Element rest = side == 0 ? Element{walk.edge, outer(0).low} : Element{outer(0).high, walk.edge};
    basis.deposit(rest, rest.at(0.0), basis.bulk(outer(0)) * ratio / (1 - ratio));
    law.elements.insert(side == 0 ? law.elements.begin() : law.elements.end(), rest);
  }
  Rule points = law.points();
  double mass = 0.0;
  for (const double weight : points.weights) mass += weight;
  for (double& weight : points.weights) weight /= mass;
  return points;
}

}  // namespace

Rule invariant_measure(Coefficients& model, const Accuracy& accuracy, const ElementBasis& basis,
                       const Instant& when, const Rule& start, Workers& workers) {
  if (!model.autonomous() || !model.companions().empty()) {
    refuse_measure("the equations depend on time or on another state that changes");
  }
  double origin = start.nodes.size() == 1 ? start.nodes[0] : spread_of(start).mean;
  Local here = model.at(when, origin);
  if (here.diffusion < 1e-100) {
    if (start.nodes.size() == 1 && std::abs(here.drift) < 1e-100) return start;
    origin += std::copysign(1e-3 * std::max(std::abs(origin), std::abs(here.drift)), here.drift);
    here = model.at(when, origin);
  }
  // The first element is only a guess, which grows or shrinks geometrically.
  const double unit = std::max(1e-3 * std::sqrt(here.diffusion), 1e-7 * std::abs(origin));
  if (!(unit > 0.0 && std::isfinite(unit))) refuse_measure("there is no noise at " + text(origin));
  double highest = -HUGE_VAL;
  Walk lower{model, accuracy, basis, when, workers, origin, unit, highest};
  Walk upper = lower;
  lower.run(-1.0);
  upper.run(1.0);
  if (start.nodes.front() < lower.edge || start.nodes.back() > upper.edge) {
    refuse_measure("the start lies on both sides of a point where the noise dies");
  }
  if (!lower.attracts() && !upper.attracts()) return density_points(lower, upper);
  for (const Walk* walk : {&lower, &upper}) {
    if (walk->attracts() && std::isinf(walk->edge)) {
      refuse_measure("paths escape towards " + text(walk->edge) + "; solve to a finite time instead");
    }
  }
  if (lower.attracts() && upper.attracts()) return divided_masses(lower, upper, start);
  return {{lower.attracts() ? lower.edge : upper.edge}, {1.0}};
}

}  // namespace dgpc::detail
