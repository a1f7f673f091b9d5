#include "grid/demands.hpp"

#include <cmath>

#include "engine/forever.hpp"
#include "laws/stopped.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// A first pass resolves events as rare as one in this many, which costs next to nothing.
constexpr double kUsualRarity = 30.0;
// A pass that was given this much less than it needed stands. The bound on which the demands rest
// is generous, and a comparison of resolutions shows the rest.
constexpr double kSlack = 30.0;

// The probability of each absorbing boundary.
std::vector<double> chances(const Reading& reading, int absorbing) {
  std::vector<double> found = shares(*reading.law);
  found.resize(absorbing + 1);
  return {found.begin() + 1, found.end()};
}

}  // namespace

Demands::Demands(int times, int lines)
    : table_(times, std::vector<Demand>(lines, {{kUsualRarity, kUsualRarity}})) {}

Demands::Demands(const Equations& equations, const Bundle& bundle,
                 const std::vector<Reading>& readings, const std::vector<bool>& reachable) {
  for (const Reading& reading : readings) table_.push_back(reading.demands);
  const std::vector<double> last = chances(readings.back(), equations.absorbing());
  for (int b = 0; b < equations.absorbing(); ++b) {
    if (!reachable[b]) continue;
    double peak = 0.0;
    for (const Reading& reading : readings)
      peak = std::max(peak, reading.law->tally().fluxes[0][b]);
    for (int i = 1; i < count_of(readings); ++i) {
      // A flux that has lasted since the start has carried this much. A steep one carries less.
      const double span = readings[i].time - readings[0].time;
      const double scale = span < kForever ? std::min(last[b], peak * span) : last[b];
      for (int k = 0; k < count_of(table_[i]); ++k) {
        double& rarity = table_[i][k].rarity[equations.boundaries[b].upper ? 1 : 0];
        rarity = std::max(rarity, bundle.standing(k) / std::max(scale, kRarest));
      }
    }
  }
  look_back();
}

// What a later answer needs, all the way to it needs too.
void Demands::look_back() {
  for (int i = count_of(table_) - 2; i >= 0; --i) {
    for (int k = 0; k < count_of(table_[i]); ++k) {
      Demand& demand = table_[i][k];
      const Demand& later = table_[i + 1][k];
      for (const int side : {0, 1})
        demand.rarity[side] = std::max(demand.rarity[side], later.rarity[side]);
      demand.finest = std::min(demand.finest, later.finest);
    }
  }
}

bool Demands::raise(const Demands& needed, double tolerance) {
  bool falls_short = false;
  for (int i = 1; i < count_of(needed.table_); ++i) {
    for (int k = 0; k < count_of(table_[i]); ++k) {
      Demand& given = table_[i][k];
      const Demand& need = needed.table_[i][k];
      falls_short = falls_short || need.finest < given.finest;
      given.finest = std::min(given.finest, need.finest);
      for (const int side : {0, 1}) {
        double& rarity = given.rarity[side];
        falls_short = falls_short || need.rarity[side] > kSlack * rarity;
        // An answer that was lost in the error of its pass says only that it is smaller than that.
        const bool is_known = need.rarity[side] * tolerance < 0.1 * rarity;
        const double further = std::min(1e7 * rarity * rarity, 1e40 * rarity);
        const double guess = further > 1e-4 / kRarest
                                 ? std::max(1 / kRarest, std::min(further, need.rarity[side]))
                                 : further;
        rarity = std::max(rarity, is_known ? need.rarity[side] : guess);
      }
    }
  }
  look_back();
  return falls_short;
}

double Demands::error(const Bundle& bundle, const std::vector<Reading>& readings) const {
  double spilled = 0.0;
  double worst = 0.0;
  for (int i = 0; i < count_of(readings); ++i) {
    worst = std::max(worst, readings[i].error);
    for (int k = 0; k < count_of(table_[i]); ++k) {
      const double weight = std::max(std::abs(bundle.weight(k)), 1.0 / count_of(table_[i]));
      for (const int side : {0, 1}) {
        spilled += weight * readings[i].spilled[k][side] * table_[i][k].rarity[side];
      }
    }
  }
  return worst + spilled;
}

void mark_reachable(const Bundle& bundle, const Equations& equations, Coefficients& model,
                    std::vector<bool>& reachable) {
  for (const Line& line : bundle.lines()) {
    const Profile& law = line.profile();
    for (int b = 0; b < count_of(reachable); ++b) {
      if (reachable[b] || !line.has_faced(b)) continue;
      const int side = equations.boundaries[b].upper ? 1 : 0;
      const Wall& wall = law.walls[side];
      // Only in a model that never changes does a barrier now show one at all times.
      if (law.elements.empty() || model.walls().any_timed()) {
        reachable[b] = true;
      } else if (const End& end = law.ends[side]; end.kind != EndKind::open) {
        reachable[b] = end.walled && end.kind != EndKind::natural && (end.exits || !wall.absorbs);
      } else {
        const double edge = law.edge(side);
        const double last = model.barrier(line.now(), edge, wall.level);
        const End there = model.end_at(line.now(), wall, edge - wall.level);
        const bool is_clear = std::abs(last - wall.level) <= 1e-12 * std::abs(wall.level);
        reachable[b] = !model.autonomous() || (is_clear && (there.exits || !wall.absorbs));
      }
    }
  }
}

std::vector<std::string> remarks(const Equations& equations, const std::vector<Reading>& readings,
                                 const std::vector<bool>& reachable) {
  std::vector<std::string> all;
  const std::vector<double> last = chances(readings.back(), equations.absorbing());
  for (int b = 0; b < equations.absorbing(); ++b) {
    if (last[b] >= kRarest) continue;
    const std::string name = "the boundary '" + equations.boundaries[b].name + "'.";
    all.push_back(reachable[b] ? "Fewer than " + text(kRarest) + " of the paths reach " + name
                               : "No path can reach " + name);
  }
  const auto is_over = [](const Reading& reading) { return reading.survival < kRarest; };
  const auto over = std::ranges::find_if(readings, is_over);
  if (over != readings.end() && over->time < kForever) {
    all.push_back("From t = " + text(over->time) + " on, fewer than " + text(kRarest) +
                  " of the paths survive, which counts as none.");
  }
  return all;
}

}  // namespace dgpc::detail
