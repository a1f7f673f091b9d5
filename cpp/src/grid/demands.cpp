#include "grid/demands.hpp"

#include <cmath>

#include "engine/forever.hpp"
#include "laws/stopped.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// A smooth function such as exp(15 x) can have its mass far beyond the rarest event.
constexpr double kMostDemand = 1e100;
// A pass that was given this much less than it needed stands. The bound on which the demands rest
// is generous, and a comparison of resolutions shows the rest.
constexpr double kSlack = 30.0;

// The probability of each absorbing boundary.
std::vector<double> chances(const Reading& reading, int absorbing) {
  std::vector<double> found = shares(*reading.law);
  found.resize(absorbing + 1);
  return {found.begin() + 1, found.end()};
}

// What the survivors and the watched expressions of one reading ask of line k.
Demand own_demand(const Reading& reading, int k) {
  const double standing = reading.lines[k].standing;
  // The survivors' statistics are relative to their number.
  const bool is_over = reading.is_long_gone && reading.expectations.empty();
  const double rarity =
      is_over ? 1.0 : std::max(standing / std::max(reading.survival, kRarest), 1.0);
  Demand demand{{rarity, rarity}};
  for (const auto& [alive, absorbed, lines, scale] : reading.expectations) {
    demand.finest = std::min(demand.finest, lines[k].finest);
    for (const int side : {0, 1}) {
      // With zero over zero, fmax keeps what was there.
      const double seen = std::min(lines[k].heights[side] / scale, kMostDemand);
      const double unseen = std::min(lines[k].prospects[side] / scale, 1 / kRarest);
      const double stopped =
          std::min(absorbed.heights[side] / (scale + absorbed.size()), 1 / kRarest);
      const double most = std::fmax(std::fmax(seen, unseen), stopped);
      demand.rarity[side] = std::fmax(demand.rarity[side], standing * most);
    }
  }
  return demand;
}

// A demand that is large only because few survive is met by any grid that has long been confined.
double eased(double rarity, const Status& line) {
  const double among_survivors = rarity * line.survival;
  if (among_survivors > kSlack * kUsualRarity) return rarity;
  return std::min(rarity, line.confinement * std::max(among_survivors, 1.0));
}

// An answer that was lost in the error of its pass says only that it is smaller than that error.
// The passes then go ever deeper, so that the last one costs about as much as all before it.
double next_rarity(double given, double needed, double tolerance) {
  if (needed * tolerance < 0.1 * given) return std::max(given, needed);
  const double deeper = std::min({1e7 * given * given, 1e40 * given, 1e3 * needed});
  return deeper < 1e-4 / kRarest ? deeper : std::max(1 / kRarest, std::min(deeper, needed));
}

}  // namespace

Demands::Demands(int times, int lines)
    : table_(times, std::vector<Demand>(lines, {{kUsualRarity, kUsualRarity}})) {}

Demands::Demands(const Equations& equations, const std::vector<Reading>& readings,
                 const std::vector<bool>& reachable) {
  // Until the end, the urgency holds the action to be spent in a unit of time.
  const auto action = [](const Demand& demand) {
    return std::log(std::ranges::max(demand.rarity));
  };
  for (const Reading& reading : readings) {
    std::vector<Demand>& row = table_.emplace_back();
    for (int k = 0; k < count_of(reading.lines); ++k) {
      Demand& demand = row.emplace_back(own_demand(reading, k));
      for (double& rarity : demand.rarity) rarity = eased(rarity, reading.lines[k]);
      demand.urgency = action(demand) / std::max(reading.time - readings[0].time, 1e-300);
    }
  }
  for (int b = 0; b < equations.absorbing() && readings.size() > 1; ++b) {
    if (reachable[b]) add_fluxes(readings, b, equations.boundaries[b].upper ? 1 : 0);
  }
  // A line that has dropped its last survivors must have followed them as deep as any answer needs.
  for (int i = 1; i < count_of(readings); ++i) {
    for (int k = 0; k < count_of(table_[i]); ++k) {
      Rarity& rarity = table_[i][k].rarity;
      if (readings[i].lines[k].survival == 0.0) rarity.fill(std::ranges::max(rarity));
    }
  }
  look_back();
  for (std::vector<Demand>& row : table_) {
    for (Demand& demand : row) demand.urgency /= std::max(action(demand), 1.0);
  }
}

// The absorbed probability is relative to its last value, and the flux to its peak.
void Demands::add_fluxes(const std::vector<Reading>& readings, int boundary, int side) {
  const auto flux = [&](const Reading& reading) {
    return reading.law->tally().fluxes[0][boundary];
  };
  const Reading& top = *std::ranges::max_element(readings.rbegin(), readings.rend() - 1, {}, flux);
  const double chance = shares(*readings.back().law)[boundary + 1];
  for (int i = 1; i < count_of(readings); ++i) {
    // A flux that had lasted since the start would have carried this much.
    const double span = readings[i].time - readings[0].time;
    const double carried = span < kForever ? flux(top) * span : 1.0;
    for (int k = 0; k < count_of(table_[i]); ++k) {
      const Status& line = readings[i].lines[k];
      Demand& demand = table_[i][k];
      const double rarity = std::max(line.standing / std::max(chance, kRarest),
                                     eased(line.standing / std::max(carried, kRarest), line));
      demand.rarity[side] = std::max(demand.rarity[side], rarity);
      demand.urgency =
          std::max(demand.urgency, std::log(rarity) / std::max(top.time - readings[0].time, span));
    }
  }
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
      demand.urgency = std::max(demand.urgency, later.urgency);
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
      given.urgency = need.urgency;
      for (const int side : {0, 1}) {
        double& rarity = given.rarity[side];
        falls_short = falls_short || need.rarity[side] > kSlack * rarity;
        rarity = next_rarity(rarity, need.rarity[side], tolerance);
      }
    }
  }
  look_back();
  return falls_short;
}

double Demands::error(const std::vector<Reading>& readings) const {
  double spilled = 0.0;
  double worst = 0.0;
  for (int i = 0; i < count_of(readings); ++i) {
    worst = std::max(worst, readings[i].error);
    for (const auto& [alive, absorbed, lines, scale] : readings[i].expectations) {
      worst = std::fmax(worst,
                        std::fmax(alive.doubt / scale, absorbed.doubt / (scale + absorbed.size())));
    }
    for (int k = 0; k < count_of(table_[i]); ++k) {
      const double weight =
          std::max(std::abs(readings[i].lines[k].weight), 1.0 / count_of(table_[i]));
      for (const int side : {0, 1}) {
        spilled += weight * readings[i].lines[k].spilled[side] * table_[i][k].rarity[side];
      }
    }
  }
  return worst + spilled;
}

bool forgive_faint(std::vector<Reading>& readings, double faint) {
  bool has_forgiven = false;
  for (int j = 0; j < count_of(readings[0].expectations); ++j) {
    double peak = 0.0;
    double peak_given_survival = 0.0;
    for (const Reading& reading : readings) {
      const Expectation& each = reading.expectations[j];
      peak = std::max(peak, each.alive.size() + each.absorbed.size());
      peak_given_survival = std::fmax(peak_given_survival, each.alive.size() / reading.survival);
    }
    for (Reading& reading : readings) {
      double& scale = reading.expectations[j].scale;
      const double least = faint * std::min(peak, peak_given_survival * reading.survival);
      has_forgiven = has_forgiven || (scale > 0.0 && scale < least);
      scale = std::max(scale, least);
    }
  }
  return has_forgiven;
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
    all.push_back("From t = " + text(over->time) +
                  " on, no paths survive, or too few to be followed.");
  }
  return all;
}

}  // namespace dgpc::detail
