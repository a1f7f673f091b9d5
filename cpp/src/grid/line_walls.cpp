// What a line does when it finds a wall in a new place: at its start, and when a level jumps.
#include <cmath>
#include <numeric>
#include <utility>

#include "dgpc/errors.hpp"
#include "grid/cloud.hpp"
#include "grid/line.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {

void Line::arrive() { meet(tools_.coefficients.walls().at(now_.values, now_.time), true); }

void Line::meet(const WallPair& walls, bool only_inwards) {
  // Where a reflecting wall has passed an absorbing one, it pushes the paths into that.
  const int first = walls[0].absorbs && !walls[1].absorbs ? 1 : 0;
  for (const int side : {first, 1 - first}) {
    if (law_.survival == 0.0) return;
    if (!only_inwards && walls[side].number >= 0) faced_.insert(walls[side].number);
    if (law_.elements.empty()) {
      law_.walls[side] = walls[side];
      if (walls[side].number >= 0) shear_points(side);
      continue;
    }
    End& end = law_.ends[side];
    Element& outer = law_.outermost(side);
    const double gap = outward(side) * (walls[side].level - law_.edge(side));
    const double rounding = 1e-7 * outer.width() + 1e-14 * std::abs(law_.edge(side));
    const bool is_same = end.walled && walls[side].absorbs == law_.walls[side].absorbs;
    if (only_inwards && (gap > rounding || (gap >= -rounding && is_same))) continue;
    law_.walls[side] = walls[side];
    if (gap < -rounding) {
      shear(side);
    } else if (gap <= rounding) {
      (side == 0 ? outer.low : outer.high) = walls[side].level;
      if (end.walled && !is_same) roughen();
      attach(side);
    } else if (end.walled) {
      // The end may lie on a seam too, which the mesher then looks at.
      const bool on_seam = tools_.coefficients.has_seam(now_, law_.edge(side));
      end = {EndKind::open, end.mass, true};
      if (on_seam) mesher_.classify(law_, now_);
      if (end.kind == EndKind::open) {
        tools_.basis.deposit(outer, law_.edge(side), std::exchange(end, {}).mass);
        mesher_.extend(law_, side, 1, now_);
      }
      roughen();
    }
  }
  if (law_.survival > 0.0 && !(walls[0].level < walls[1].level)) refuse_meeting();
}

double Line::miscounted() const {
  double error = 0.0;
  for (const int side : {0, 1}) {
    if (law_.elements.empty() || !counts_arrivals(law_.ends[side], tools_.accuracy)) continue;
    const Element& last = side == 0 ? law_.elements.front() : law_.elements.back();
    error += 0.03 * tools_.basis.roughness(last) *
             std::min(law_.care(side), 1 / tools_.basis.bulk(last));
  }
  return error;
}

void Line::refuse_meeting() const {
  throw SolverError("at t = " + text(now_.time) +
                    " two reflecting boundaries meet, and leave the paths no room; keep them "
                    "apart, or stop earlier");
}

void Line::attach(int side) {
  End& end = law_.ends[side];
  const Wall& wall = law_.walls[side];
  const double mass = end.mass;
  end = tools_.coefficients.end_at(now_, wall, -outward(side) * law_.outermost(side).width());
  end.mass = mass;
  if (!wall.absorbs || mass == 0.0) return;
  exits_.add({wall.number, now_.values, {}, {{wall.level}, {law_.survival * mass}}});
  end.mass = 0.0;
  renormalise();
}

// The law has a jump or a kink, which the next step smooths as it does a point.
void Line::roughen() {
  rough_ = true;
  step_ = HUGE_VAL;
}

void Line::renormalise() {
  const Rule points = law_.points();
  const double mass = std::reduce(points.weights.begin(), points.weights.end());
  if (mass > 0.0) {
    law_.condition(mass);
  } else {
    extinguish();
  }
}

void Line::extinguish() {
  law_.survival = 0.0;
  long_gone_ = now_.time;
  law_.flux = {};
  law_.ends = {};
  law_.elements.clear();
  start_ = {};
}

void Line::shear_points(int side) {
  const Wall& wall = law_.walls[side];
  if (wall.absorbs) lost_ += divide_cloud(start_, wall.level);
  Rule kept;
  Rule beyond;
  for (int i = 0; i < count_of(start_.nodes); ++i) {
    const bool is_past = outward(side) * (start_.nodes[i] - wall.level) >= 0.0;
    Rule& part = is_past && wall.absorbs ? beyond : kept;
    part.nodes.push_back(is_past && !wall.absorbs ? wall.level : start_.nodes[i]);
    part.weights.push_back(start_.weights[i]);
  }
  start_ = std::move(kept);
  if (beyond.nodes.empty()) return;
  scale(beyond.weights.data(), law_.survival, count_of(beyond.weights));
  exits_.add({wall.number, now_.values, {}, std::move(beyond)});
  const double mass = std::reduce(start_.weights.begin(), start_.weights.end());
  if (!(mass > 0.0)) return extinguish();
  scale(start_.weights.data(), 1 / mass, count_of(start_.weights));
  law_.survival *= mass;
}

void Line::shear(int side) {
  const Wall& wall = law_.walls[side];
  Heap heap{wall.number, now_.values, {}, {}};
  const double level = law_.cut(wall.level);
  const bool takes_all = outward(side) * (law_.edge(1 - side) - level) >= 0.0;
  for (const int each : {0, 1}) {
    if ((each != side && !takes_all) || law_.ends[each].mass == 0.0) continue;
    heap.atoms.nodes.push_back(law_.edge(each));
    heap.atoms.weights.push_back(std::exchange(law_.ends[each].mass, 0.0));
  }
  const auto is_past = [&](const Element& e) { return outward(side) * (e.at(0.0) - level) > 0.0; };
  std::ranges::copy_if(law_.elements, std::back_inserter(heap.elements), is_past);
  std::erase_if(law_.elements, is_past);
  const double mass = heap.mass();
  if (wall.absorbs) {
    for (Element& part : heap.elements) scale(part.weights.data(), law_.survival, kMostNodes);
    scale(heap.atoms.weights.data(), law_.survival, count_of(heap.atoms.weights));
    exits_.add(std::move(heap));
  }
  if (std::abs(mass) * law_.care(side) > tools_.accuracy.leak) roughen();
  if (takes_all) {
    law_.ends = {};
    start_ = {{wall.level}, {1.0}};
    if (wall.absorbs) extinguish();
    return;
  }
  (side == 0 ? law_.elements.front().low : law_.elements.back().high) = wall.level;
  attach(side);
  // A reflecting wall pushes all that it passes onto itself.
  if (!wall.absorbs) law_.ends[side].mass = mass;
  renormalise();
}

}  // namespace dgpc::detail
