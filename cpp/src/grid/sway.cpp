#include "grid/sway.hpp"

#include <cmath>
#include <optional>

namespace dgpc::detail {
namespace {

using Shares = std::array<double, 2>;

struct Anchor {
  double place;
  Shares shares{};
};

// Linear between the anchors, and constant beyond them.
Shares shares_at(const std::vector<Anchor>& anchors, double x) {
  const auto above = std::ranges::lower_bound(anchors, x, {}, &Anchor::place);
  if (above == anchors.end()) return anchors.back().shares;
  if (above == anchors.begin()) return above->shares;
  const Anchor& below = above[-1];
  const double part = (x - below.place) / (above->place - below.place);
  return {std::lerp(below.shares[0], above->shares[0], part),
          std::lerp(below.shares[1], above->shares[1], part)};
}

class SwayPlanner {
 public:
  SwayPlanner(Profile& law, const Instant& now, Coefficients& model, Mesher& mesher,
              const Accuracy& accuracy)
      : law_(law),
        now_(now),
        model_(model),
        mesher_(mesher),
        spread_(law.spread()),
        close_(std::sqrt(accuracy.tolerance) * spread_.deviation) {}

  // Returns nothing if the step is too long.
  std::optional<Sway> plan(double h) {
    for (const int side : {0, 1}) {
      reach_[side] =
          model_.walls().sweep(law_.walls[side], now_.values, {now_.time, now_.time + h});
      if (!std::isfinite(reach_[side].width()) || !admit(side)) return {};
    }
    Sway sway;
    for (const int side : {0, 1}) {
      waits_[side] = false;
      if (!carries(side) || !passes_seam(side)) continue;
      if (reach_[side].width() > 3 * close_) return {};
      sway.waits[side] = waits_[side] = true;
    }
    if (!carries(0) && !carries(1)) return sway;
    anchor_seams();
    anchor_centre(h);
    for (int k = 1; k < count_of(anchors_); ++k) {
      const Anchor& below = anchors_[k - 1];
      const Anchor& above = anchors_[k];
      if (closing(below, above, h) > 0.5 * (above.place - below.place)) return {};
    }
    for (const Element& part : law_.elements) sway.shares.push_back(shares_at(anchors_, part.low));
    sway.shares.push_back(shares_at(anchors_, law_.edge(1)));
    return sway;
  }

 private:
  [[nodiscard]] bool carries(int side) const {
    return law_.ends[side].walled && law_.walls[side].moves && !waits_[side];
  }

  bool passes_seam(int side) {
    const double edge = law_.edge(side);
    const auto is_passed = [&](double seam) {
      // A wall that leaves a seam inwards has it outside the box at once.
      const bool is_on = std::abs(seam - edge) <= 1e-13 * std::abs(edge);
      return !is_on || (side == 0 ? reach_[0].low < 0.0 : reach_[1].high > 0.0);
    };
    return std::ranges::any_of(
        model_.seams(now_, edge + reach_[side].low, edge + reach_[side].high), is_passed);
  }

  // A wall must not enter the box from outside. It is met when it comes near.
  bool admit(int side) {
    const End& end = law_.ends[side];
    const double advance = side == 0 ? reach_[0].high : -reach_[1].low;
    const double gap = outward(side) * (law_.walls[side].level - law_.edge(side));
    if (end.walled || advance <= gap) return true;
    // The box cannot grow past a closed end, so the wall enters a little and then cuts the law.
    if (end.kind != EndKind::open) return advance <= gap + close_;
    if (gap > 2 * law_.outermost(side).width()) return false;
    mesher_.extend(law_, side, 1, now_);
    return admit(side);
  }

  void anchor_seams() {
    const double low = law_.edge(0);
    const double high = law_.edge(1);
    const Interval swept{low + reach_[carries(0) ? 0 : 1].low,
                         high + reach_[carries(1) ? 1 : 0].high};
    const std::vector<double> seams = model_.seams(now_, swept.low, swept.high);
    anchors_.clear();
    for (const double seam : seams) {
      const double place = law_.cut(seam);
      if (place > low && place < high) add({place});
    }
    for (const int side : {0, 1}) {
      Anchor anchor{law_.edge(side)};
      anchor.shares[side] = carries(side) ? 1.0 : 0.0;
      const bool is_free = law_.ends[side].kind == EndKind::open && law_.walls[side].number < 0;
      if (!is_free || !seams.empty()) add(anchor);
    }
  }

  // A wall that is far away should not drag the grid through a law that stays behind.
  void anchor_centre(double h) {
    const Shares shares = shares_at(anchors_, spread_.mean);
    double velocity = 0.0;
    for (const int side : {0, 1}) {
      const bool is_near = std::abs(law_.edge(side) - spread_.mean) < 5 * spread_.deviation;
      if (carries(side) && is_near) return;
      velocity += shares[side] * (reach_[side].low + reach_[side].high) / h;
    }
    const double drift = model_.at(now_, spread_.mean).drift;
    const auto at = std::ranges::lower_bound(law_.elements, spread_.mean, {}, &Element::low);
    if (at == law_.elements.begin() || at == law_.elements.end()) return;
    if (std::abs(drift) < std::abs(drift - velocity)) add({at->low});
  }

  void add(const Anchor& anchor) {
    const auto at = std::ranges::lower_bound(anchors_, anchor.place, {}, &Anchor::place);
    if (at == anchors_.end() || at->place != anchor.place) anchors_.insert(at, anchor);
  }

  // The most by which two neighbouring anchors approach each other.
  double closing(const Anchor& below, const Anchor& above, double h) {
    if (below.shares[0] == 0.0 || above.shares[1] == 0.0) {
      return below.shares[0] * reach_[0].high - above.shares[1] * reach_[1].low;
    }
    double most = 0.0;
    for (int k = 1; k <= 4; ++k) {
      WallPair walls = law_.walls;
      model_.walls().carry(walls, now_.values, {now_.time, now_.time + k * h / 4});
      most = std::max(most, (above.place - below.place) - (walls[1].level - walls[0].level));
    }
    return most;
  }

  Profile& law_;
  const Instant& now_;
  Coefficients& model_;
  Mesher& mesher_;
  Spread spread_;
  // A wall that is misplaced by this much, for the time that it takes to move as far, errs by the
  // tolerance.
  double close_;
  std::array<Interval, 2> reach_{};
  std::array<bool, 2> waits_{};
  std::vector<Anchor> anchors_;
};

}  // namespace

Sway follow_walls(Profile& law, const Instant& now, double& h, Coefficients& model, Mesher& mesher,
                  const Accuracy& accuracy) {
  if (!law.walls[0].moves && !law.walls[1].moves) return {};
  SwayPlanner planner(law, now, model, mesher, accuracy);
  while (now.time + h > now.time && h > 1e-200) {
    if (std::optional<Sway> sway = planner.plan(h)) return *std::move(sway);
    h /= 2;
  }
  h = 0.0;
  return {};
}

}  // namespace dgpc::detail
