#include "grid/invariant.hpp"

#include <cmath>
#include <numeric>

#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// The search goes this many of the first element's widths towards infinity, and as near to an end.
constexpr double kSearchRange = 1e40;
// Only coefficients that oscillate for ever need more pieces than this to get that far.
constexpr int kMostPieces = 4000;
// A piece whose logarithm is this far below the highest one does not matter.
constexpr double kNegligibleDepth = 60.0;
// The chance of climbing a barrier of this height in F underflows, so no path escapes over it.
constexpr double kOutOfReach = 745.0;

// An element with the values of F and of log D at its nodes.
struct Piece {
  Element element;
  double base = 0.0;    // F at the lower edge
  double rise = 0.0;    // of F across it
  double travel = 0.0;  // the integral of |F'|
  double rough = 0.0;   // of F' and of log D
  Nodal potential{};    // F less the base
  Nodal noise{};
};

enum class Integrand { density, scale };

[[noreturn]] void refuse_measure(const std::string& reason) {
  throw SolverError("the grid finds no invariant measure: " + reason);
}

class Landscape {
 public:
  Landscape(Coefficients& model, const Accuracy& accuracy, const ElementBasis& basis,
            const Instant& when, Workers& workers, double care)
      : model_(model),
        accuracy_(accuracy),
        basis_(basis),
        when_(when),
        workers_(workers),
        care_(care) {}

  // Covers one side of the origin with pieces on which F is resolved, and finds the end there.
  void walk(int side, double origin, double unit, const Wall& wall) {
    const double outward = 2.0 * side - 1;
    std::vector<Piece> found;
    double& edge = edges_[side] = outward * HUGE_VAL;
    double from = origin;
    double width = unit;
    while (std::abs(from - origin) < kSearchRange * unit && count_of(found) < kMostPieces) {
      double to = from + outward * width;
      if (std::isinf(edge)) {
        const double far = from + outward * 1.5 * width;
        std::vector<double> seams = model_.seams(when_, std::min(from, far), std::max(from, far));
        std::erase_if(seams, [&](double x) { return std::abs(x - from) <= 1e-13 * std::abs(x); });
        std::erase_if(seams,
                      [&](double x) { return outward * (wall.level - x) <= 1e-13 * std::abs(x); });
        if (!seams.empty()) {
          to = side == 1 ? seams.front() : seams.back();
          ends_[side] = model_.end_at(when_, to, from - to);
          if (ends_[side].kind != EndKind::open) edge = to;
        } else if (outward * (wall.level - far) <= 0.0) {
          edge = wall.level;
          ends_[side] = model_.end_at(when_, wall, from - edge);
        }
      }
      if (std::isfinite(edge)) {
        const double gap = std::abs(edge - from);
        const double least =
            std::max(std::abs(edge - origin) / kSearchRange, 1e-9 * std::abs(edge));
        if (is_plain_wall(side) ? gap == 0.0 : gap < least) break;
        to = gap > 2 * width ? from + outward * width : 0.5 * (from + edge);
        if (is_plain_wall(side) && gap <= width && found.size() >= 4) to = edge;
      }
      width = std::abs(to - from);
      const Piece piece = measured(std::min(from, to), std::max(from, to));
      const bool tiny = width < 1e-10 * std::max(std::abs(from), std::isinf(edge) ? unit : 0.0);
      const bool finite = std::isfinite(piece.rough);
      if (finite && (tiny || piece.rough < allowed() * (1 + piece.travel))) {
        found.push_back(piece);
        if (piece.travel > 1e60) break;
        from = to;
        width *= 1.5;
      } else if (!tiny) {
        width /= 2;
      } else {
        refuse_measure("the noise dies or the model is not finite near " + text(from));
      }
    }
    if (found.size() < 4) refuse_measure("there is too little noise at " + text(origin));
    sealed_[side] = outward * HUGE_VAL;
    if (std::isinf(edge)) seal(side, found);
    if (side == 0) std::ranges::reverse(found);
    pieces_.insert(side == 0 ? pieces_.begin() : pieces_.end(), found.begin(), found.end());
    // Paths end up here if the scale function converges and no drift sends them back.
    double change = 0.0;
    const int count = count_of(found);
    const int back = std::max(count / 8, 2);
    for (int k = 1; k <= back; ++k) {
      const Piece& piece = found[side == 0 ? k : count - 1 - k];
      const Piece& outer = found[side == 0 ? k - 1 : count - k];
      change += std::log(outer.element.width() / piece.element.width()) - outward * outer.rise;
    }
    const bool sent_back = std::isfinite(edge) && (ends_[side].reached || is_plain_wall(side));
    attracts_[side] = ends_[side].kind == EndKind::absorbing || (!sent_back && change < -1e-3);
    if (std::isfinite(sealed_[side])) attracts_[side] = false;
  }

  Rule measure(const Rule& start) {
    if (start.nodes.front() < edges_[0] || start.nodes.back() > edges_[1]) {
      refuse_measure("the start lies on both sides of a point where the noise dies");
    }
    for (const int side : {0, 1}) {
      const bool beyond =
          side == 0 ? start.nodes.front() < sealed_[0] : start.nodes.back() > sealed_[1];
      if (beyond || (attracts_[side] && std::isinf(edges_[side]))) {
        refuse_measure("paths escape towards " + text(edges_[side]) + "; solve to a finite time");
      }
    }
    if (attracts_[0] && attracts_[1]) return divided(start);
    if (attracts_[0] || attracts_[1]) return {{edges_[attracts_[1] ? 1 : 0]}, {1.0}};
    return density();
  }

 private:
  [[nodiscard]] double allowed() const { return 0.03 * std::sqrt(accuracy_.tolerance); }

  // The noise is alive on such a wall, so the pieces go right up to it.
  [[nodiscard]] bool is_plain_wall(int side) const {
    return ends_[side].walled && !ends_[side].reached && ends_[side].kind != EndKind::natural;
  }

  // Where F rises again all the way out, drops the pieces beyond a barrier that is out of reach.
  void seal(int side, std::vector<Piece>& found) {
    const double outward = 2.0 * side - 1;
    if (!(outward * found.back().rise > 0.0)) return;
    double depth = 0.0;
    double deepest = kOutOfReach;
    int crest = -1;
    for (int k = 0; k < count_of(found); ++k) {
      depth = std::max(depth - outward * found[k].rise, 0.0);
      if (depth > deepest) {
        deepest = depth;
        crest = k;
      }
    }
    if (crest < 3 || depth > 0.0) return;
    found.resize(crest + 1);
    sealed_[side] = side == 0 ? found.back().element.low : found.back().element.high;
  }

  Piece measured(double low, double high) {
    const int n = basis_.size;
    Piece piece{{low, high}};
    std::vector<double> x(n);
    std::vector<Local> local;
    for (int i = 0; i < n; ++i) x[i] = piece.element.at(basis_.nodes[i]);
    model_.evaluate(when_, x, local);
    workers_.charge(100.0 * n * n);
    Element slope{-1.0, 1.0};
    Element noise;
    for (int i = 0; i < n; ++i) {
      slope.weights[i] = basis_.gauss[i] * (high - low) * local[i].drift / local[i].diffusion;
      piece.noise[i] = std::log(local[i].diffusion);
      noise.weights[i] = basis_.gauss[i] * piece.noise[i];
      piece.rise += slope.weights[i];
    }
    for (int i = 0; i < n; ++i) piece.potential[i] = below(slope, basis_.nodes[i]);
    piece.travel = basis_.bulk(slope);
    piece.rough = basis_.roughness(slope) + basis_.roughness(noise);
    return piece;
  }

  // The mass of an element below x.
  [[nodiscard]] double below(const Element& element, double x) const {
    Element part{element.low, std::min(x, element.high)};
    if (!(part.width() > 0.0)) return 0.0;
    basis_.deposit(part, element);
    return std::reduce(part.weights.begin(), part.weights.end());
  }

  // The logarithm of the integrand at a node, times the width.
  static double level(const Piece& piece, Integrand kind, int i) {
    const double potential = piece.base + piece.potential[i];
    return std::log(piece.element.width()) +
           (kind == Integrand::density ? potential - piece.noise[i] : -potential);
  }

  [[nodiscard]] Range levels(const Piece& piece, Integrand kind) const {
    Range range{HUGE_VAL, -HUGE_VAL};
    for (int i = 0; i < basis_.size; ++i) {
      const double value = level(piece, kind, i);
      range = {std::min(range.low, value), std::max(range.high, value)};
    }
    return range;
  }

  // Sums F outwards from the highest piece, where it needs all its digits, and returns that piece.
  const Piece& summit(Integrand kind) {
    const auto gentleness = [](const Piece& piece) { return piece.travel; };
    auto top = std::ranges::min_element(pieces_, {}, gentleness);
    for (int pass = 0; pass < 3; ++pass) {
      top->base = 0.0;
      for (auto at = top + 1; at < pieces_.end(); ++at) at->base = at[-1].base + at[-1].rise;
      for (auto at = top; at > pieces_.begin(); --at) at[-1].base = at->base - at[-1].rise;
      top = std::ranges::max_element(pieces_, {}, [&](auto& p) { return levels(p, kind).high; });
    }
    return *top;
  }

  // Halves the pieces that may matter until the integrand is resolved on them, and returns it.
  Profile integrated(Integrand kind) {
    for (std::size_t before = 0; before != pieces_.size();) {
      before = pieces_.size();
      const Piece& top = summit(kind);
      const double highest = levels(top, kind).high;
      std::vector<Piece> finer;
      for (const Piece& piece : pieces_) {
        const Element& span = piece.element;
        const Range range = levels(piece, kind);
        const double distance = std::abs(span.low - top.element.low) / top.element.width();
        const double reach = range.high + 0.2 * piece.travel + 4 * std::log1p(distance);
        const bool steep =
            range.high - range.low > (accuracy_.pointwise ? 0.2 : 0.4) * basis_.size ||
            piece.rough > allowed();
        const bool divisible = span.width() > 1e-11 * std::abs(span.low) && before < 1e5;
        if (steep && divisible && reach > highest - kNegligibleDepth - std::log(care_)) {
          finer.push_back(measured(span.low, span.at(0.0)));
          finer.push_back(measured(span.at(0.0), span.high));
        } else {
          finer.push_back(piece);
        }
      }
      pieces_ = std::move(finer);
    }
    const double highest = levels(summit(kind), kind).high;
    Profile law{&basis_, {}, {}};
    for (const Piece& piece : pieces_) {
      Element& element = law.elements.emplace_back(piece.element);
      for (int i = 0; i < basis_.size; ++i) {
        element.weights[i] = basis_.gauss[i] * std::exp(level(piece, kind, i) - highest);
      }
    }
    return law;
  }

  // Near a finite end the masses form a geometric series, whose rest goes in one last element.
  bool complete(Profile& law, int side) const {
    const Element outer = law.outermost(side);
    const Element& inner = law.elements[side == 0 ? 1 : law.elements.size() - 2];
    const double ratio = basis_.bulk(outer) / basis_.bulk(inner);
    if (std::isinf(edges_[side]) || !(ratio < 0.9999)) return false;
    Element rest = side == 0 ? Element{edges_[0], outer.low} : Element{outer.high, edges_[1]};
    for (int i = 0; i < basis_.size; ++i) {
      rest.weights[i] = basis_.gauss[i] * basis_.bulk(outer) * ratio / (1 - ratio);
    }
    law.elements.insert(side == 0 ? law.elements.begin() : law.elements.end(), rest);
    return true;
  }

  Rule divided(const Rule& start) {
    Profile scale = integrated(Integrand::scale);
    for (const int side : {0, 1}) {
      if (!is_plain_wall(side)) complete(scale, side);
    }
    std::vector<double> before{0.0};
    for (const Element& part : scale.elements) before.push_back(before.back() + basis_.bulk(part));
    std::vector<double> after(before.size());
    for (int e = count_of(scale.elements) - 1; e >= 0; --e) {
      after[e] = after[e + 1] + basis_.bulk(scale.elements[e]);
    }
    // Each chance has its own sum, so that a small one keeps its digits.
    double chance = 0.0;
    double other = 0.0;
    for (int i = 0; i < count_of(start.nodes); ++i) {
      const auto at = std::ranges::lower_bound(scale.elements, start.nodes[i], {}, &Element::high);
      const double part = at == scale.elements.end() ? 0.0 : below(*at, start.nodes[i]);
      chance += start.weights[i] * (before[at - scale.elements.begin()] + part) / before.back();
      other += start.weights[i] * (after[at - scale.elements.begin()] - part) / before.back();
    }
    return {{edges_[0], edges_[1]}, {other, chance}};
  }

  Rule density() {
    Profile law = integrated(Integrand::density);
    const Spread spread = law.spread();
    for (const int side : {0, 1}) {
      const auto content = [&](double care) {
        const Element& outer = law.outermost(side);
        const double bulk = basis_.bulk(outer);
        return bulk > 0.0 ? bulk * std::max(accuracy_.importance(outer.at(0.0), spread), care)
                          : 0.0;
      };
      if (!is_plain_wall(side) && !(content(1.0) < accuracy_.leak) && !complete(law, side)) {
        refuse_measure("the law keeps spreading towards " + text(edges_[side]) +
                       ", or its variance is infinite; solve to a finite time");
      }
      while (law.elements.size() > 2 && content(care_) < 1e-3 * accuracy_.leak) {
        law.elements.erase(side == 0 ? law.elements.begin() : law.elements.end() - 1);
      }
    }
    Rule points = law.points();
    const double mass = std::reduce(points.weights.begin(), points.weights.end());
    for (double& weight : points.weights) weight /= mass;
    return points;
  }

  Coefficients& model_;
  const Accuracy& accuracy_;
  const ElementBasis& basis_;
  const Instant& when_;
  Workers& workers_;
  double care_;
  std::vector<Piece> pieces_;
  std::array<End, 2> ends_{};
  std::array<double, 2> edges_{};
  std::array<double, 2> sealed_{};
  std::array<bool, 2> attracts_{};
};

}  // namespace

Rule invariant_measure(Coefficients& model, const Accuracy& accuracy, const ElementBasis& basis,
                       const Instant& when, const Rule& start, Workers& workers, double care) {
  if (!model.autonomous() || !model.companions().empty()) {
    refuse_measure("the equations depend on time or on another state that changes");
  }
  const WallPair walls = model.walls().at(when.values, when.time);
  if (model.walls().any_timed()) refuse_measure("a boundary moves with time");
  double origin = start.nodes.size() == 1 ? start.nodes[0] : spread_of(start).mean;
  Local here = model.at(when, origin);
  if (here.diffusion < 1e-100) {
    if (start.nodes.size() == 1 && std::abs(here.drift) < 1e-90) return start;
    origin += std::copysign(1e-6 * std::max(std::abs(origin), std::abs(here.drift)), here.drift);
    here = model.at(when, origin);
  }
  // The first element is only a guess, which grows or shrinks geometrically.
  const double unit = std::max(1e-6 * std::sqrt(here.diffusion), 1e-7 * std::abs(origin));
  if (!(unit > 0.0 && std::isfinite(unit))) refuse_measure("there is no noise at " + text(origin));
  // A start on a reflecting wall leaves the walk towards that wall no room.
  const double room = std::min(100 * unit, 0.25 * (walls[1].level - walls[0].level));
  origin = std::min(std::max(origin, walls[0].level + room), walls[1].level - room);
  Landscape landscape(model, accuracy, basis, when, workers, care);
  for (const int side : {0, 1})
    landscape.walk(side, origin, std::min(unit, room / 100), walls[side]);
  return landscape.measure(start);
}

}  // namespace dgpc::detail
