// How the mesher lays out a first box, widens it, and decides what its ends do.
#include <cmath>

#include "dgpc/errors.hpp"
#include "grid/mesher.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// A box this many deviations wide that still cuts off variance holds a law that has none.
constexpr double kFarthestEnd = 1e30;

// Places that are closer than this are one.
double rounding_of(double x) { return 1e-13 * std::abs(x); }

}  // namespace

void Mesher::fill(Profile& law, const Rule& masses, double low, double high) const {
  const std::vector<double>& x = masses.nodes;
  const auto begin = law.elements.empty() ? x.begin() : std::ranges::upper_bound(x, low);
  const auto end = std::ranges::upper_bound(x, high);
  Element element{low, high};
  for (auto at = begin; at < end; ++at)
    basis_.deposit(element, *at, masses.weights[at - x.begin()]);
  // With fewer points, their own spacing would pass for roughness of the density.
  if (end - begin >= 16 * basis_.size) {
    const double bulk = basis_.bulk(element);
    const double rough = basis_.roughness(element) / bulk;
    if (content(law, element.at(0.0), bulk) * rough * rough > 0.1 * accuracy_.tolerance) {
      const auto above =
          std::clamp(std::lower_bound(begin, end, element.at(0.0)), begin + 1, end - 1);
      const double cut = 0.5 * (above[-1] + above[0]);
      if (cut > low && cut < high) {
        fill(law, masses, low, cut);
        fill(law, masses, cut, high);
        return;
      }
    }
  }
  law.elements.push_back(element);
}

void Mesher::cover(Profile& law, const Rule& masses, double width, const Instant& when) {
  spread_ = spread_of(masses);
  const double first = masses.nodes.front();
  const double last = masses.nodes.back();
  // A normal law has 1e-15 of its mass beyond eight deviations.
  std::vector<double> cuts{first - 8 * width, last + 8 * width};
  const std::vector<double> seams =
      coefficients_.seams(when, first - 10 * width, last + 10 * width);
  law.ends = {};
  const double drift = coefficients_.at(when, first).drift;
  for (const double seam : seams) {
    // A point that starts on a seam leaves it on the side to which the drift points.
    const int side = seam < first || (seam == first && (last > first || drift >= 0)) ? 0 : 1;
    if (side == 1 && (seam < last || holds_back(law.ends[1]))) continue;
    const End end = coefficients_.end_at(when, seam, (1 - 2 * side) * (width + spread_.deviation));
    if (!holds_back(end) && (side == 0 ? seam > cuts[0] : seam < cuts[1])) continue;
    cuts[side] = seam;
    law.ends[side] = end;
  }
  for (const int side : {0, 1}) {
    const Wall& wall = law.walls[side];
    const double slack = holds_back(law.ends[side]) ? rounding_of(cuts[side]) : 2 * width;
    if (!(outward(side) * (wall.level - cuts[side]) <= slack)) continue;
    cuts[side] = wall.level;
    law.ends[side] = coefficients_.end_at(when, wall, -outward(side) * (width + spread_.deviation));
  }
  const double low = cuts[0];
  const double high = cuts[1];
  for (const double seam : seams) {
    if (seam - low > rounding_of(seam) && high - seam > rounding_of(seam)) cuts.push_back(seam);
  }
  std::vector<double> wanted{first - 4.5 * width, last + 4.5 * width};
  if (last - first < width) {
    wanted.insert(wanted.end(), {first - 1.5 * width, last + 1.5 * width});
  } else {
    wanted = {first - 1e-3 * width, last + 1e-3 * width};
  }
  for (const double cut : wanted) {
    const auto near = [&](double other) { return std::abs(other - cut) < width; };
    if (cut > low && cut < high && std::ranges::none_of(cuts, near)) cuts.push_back(cut);
  }
  std::ranges::sort(cuts);
  for (int i = 1; i < count_of(cuts); ++i) {
    if (cuts[i] > cuts[i - 1]) fill(law, masses, cuts[i - 1], cuts[i]);
  }
}

void Mesher::classify(Profile& law, const Instant& when) {
  for (const int side : {0, 1}) {
    End& end = law.ends[side];
    if (!end.singular) continue;
    const double mass = end.mass;
    const double reach = -outward(side) * law.outermost(side).width();
    end = end.walled ? coefficients_.end_at(when, law.walls[side], reach)
                     : coefficients_.end_at(when, law.edge(side), reach);
    if (end.kind == EndKind::absorbing || end.walled) {
      end.mass = mass;
    } else {
      basis_.deposit(law.outermost(side), law.edge(side), mass);
    }
  }
}

void Mesher::extend(Profile& law, int side, int count, const Instant& when) {
  const double way = outward(side);
  for (int k = 0; k < count && !holds_back(law.ends[side]); ++k) {
    const double from = law.edge(side);
    const double last = std::max(law.outermost(side).width(), 0.1 * std::abs(from - spread_.mean));
    if (!(std::abs(from - spread_.mean) < kFarthestEnd * spread_.deviation && last < 1e140)) {
      throw SolverError(
          "near t = " + text(when.time) + " the law reaches beyond " + text(from) +
          ": paths explode or a moment is infinite; check the model, or stop earlier");
    }
    // Against the drift, the density falls by a factor e within D / |a|.
    const Local here = coefficients_.at(when, from + way * 0.5 * last);
    double width = 2 * last;
    if (way * here.drift < 0) {
      width = std::clamp(basis_.size * here.diffusion / std::abs(here.drift), 0.7 * last, width);
    }
    if (!std::isfinite(width)) width = 0.5 * last;
    double to = from + way * width;
    law.ends[side] = {};
    const double far = from + way * 1.4 * width;
    std::vector<double> seams = coefficients_.seams(when, std::min(from, far), std::max(from, far));
    const Wall& wall = law.walls[side];
    std::erase_if(seams, [&](double x) {
      return std::abs(x - from) <= rounding_of(from) || way * (wall.level - x) <= rounding_of(x);
    });
    if (!seams.empty()) {
      to = side == 0 ? seams.back() : seams.front();
      law.ends[side] = coefficients_.end_at(when, to, from - to);
    } else if (way * (wall.level - far) <= 0.0) {
      to = wall.level;
      law.ends[side] = coefficients_.end_at(when, wall, -way * std::max(way * (to - from), last));
      if (!(way * (to - from) > rounding_of(from))) return;
    }
    law.elements.insert(side == 0 ? law.elements.begin() : law.elements.end(),
                        {std::min(from, to), std::max(from, to)});
  }
}

}  // namespace dgpc::detail
