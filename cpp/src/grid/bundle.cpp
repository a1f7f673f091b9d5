#include "grid/bundle.hpp"

#include <cmath>
#include <utility>

#include "engine/forever.hpp"
#include "engine/slices.hpp"
#include "graph/forcing.hpp"

namespace dgpc::detail {
namespace {

// Collects the points of a law, each with all its variables.
class Gathering {
 public:
  explicit Gathering(int state) : state_(state) {}

  void add(const std::vector<double>& values, const Rule& masses, double weight, int fate) {
    runs_.emplace_back(&values, count_of(masses.nodes));
    places_.insert(places_.end(), masses.nodes.begin(), masses.nodes.end());
    for (const double each : masses.weights) weights_.push_back(weight * each);
    fates_.resize(places_.size(), fate);
  }

  void add(const Stop& stop) {
    runs_.emplace_back(&stop.values, 1);
    places_.push_back(stop.values[state_]);
    weights_.push_back(stop.weight);
    fates_.push_back(stop.fate);
  }

  std::shared_ptr<const PointLaw> law(int size, Tally tally, bool has_fates) {
    Matrix points(size, std::ssize(places_));
    for (int i = 0; i < size; ++i) {
      double* at = points[i];
      for (const auto& [values, count] : runs_) at = std::fill_n(at, count, (*values)[i]);
    }
    std::ranges::copy(places_, points[state_]);
    if (has_fates) tally.fates = std::move(fates_);
    return std::make_shared<PointLaw>(std::move(points), std::move(weights_), std::move(tally));
  }

 private:
  int state_;
  std::vector<std::pair<const std::vector<double>*, int>> runs_;
  std::vector<double> places_;
  Buffer weights_;
  std::vector<int> fates_;
};

}  // namespace

Remainder::Remainder(Inputs all) : inputs(std::move(all)) {
  // Only a continued law has fates, and it is then the only source.
  if (inputs.sources.size() != 1) return;
  Source& source = inputs.sources[0];
  const auto* law = dynamic_cast<const PointLaw*>(source.law.get());
  if (law == nullptr || law->tally().fates.empty()) return;
  std::vector<Index> alive;
  Buffer weights;
  survival = 0.0;
  for (Index p = 0; p < law->count(); ++p) {
    if (law->tally().is_alive(p)) {
      alive.push_back(p);
      survival += weights.emplace_back(law->weights()[p]);
      continue;
    }
    Stop& stop = stops.emplace_back(Stop{law->tally().fates[p], law->weights()[p], inputs.offset});
    for (const auto& [i, coordinate, weight] : source.loadings) {
      stop.values[i] += weight * law->points()[coordinate][p];
    }
  }
  if (!(survival > 0.0)) {
    survival = 0.0;
    inputs.sources.clear();
    return;
  }
  Matrix points(law->size(), std::ssize(alive));
  for (int i = 0; i < law->size(); ++i) {
    std::ranges::transform(alive, points[i], [&](Index p) { return law->points()[i][p]; });
  }
  source.law = std::make_shared<PointLaw>(std::move(points), std::move(weights));
}

Bundle::Bundle(const LineTools& tools, const Equations& equations, const Equations& forcing,
               const Remainder& start, const std::vector<int>& nodes)
    : tools_(tools),
      equations_(equations),
      forcing_(forcing),
      earlier_(start.stops),
      time_(start.inputs.time) {
  if (start.survival == 0.0) return;
  for (Slice& slice : all_slices(start.inputs, {tools.coefficients.state(), -1}, nodes, 0)) {
    tools.workers.charge(2e4 + 60.0 * count_of(slice.start.places));
    Rule masses{{}, std::move(slice.start.weights)};
    for (const Pair& place : slice.start.places) masses.nodes.push_back(place[0]);
    lines_.emplace_back(tools, std::move(masses), Instant{time_, slice.values});
    weights_.push_back(start.survival * slice.weight);
  }
}

void Bundle::advance(double t, const std::vector<Demand>& demands) {
  Coefficients& model = tools_.coefficients;
  const auto is_timed = [&](int node) { return forcing_.graph[node].timed; };
  const bool timed = std::ranges::any_of(forcing_.roots(), is_timed) || model.walls().any_timed();
  for (int k = 0; k < count_of(lines_); ++k) {
    Line& line = lines_[k];
    if (!demands.empty()) line.set_demand(demands[k]);
    if (std::isinf(t) || t == kForever) {
      line.settle();
      continue;
    }
    if (line.profile().survival == 0.0) continue;
    std::vector<double> known = line.now().values;
    known[model.state()] = NAN;
    for (const int i : model.companions()) known[i] = NAN;
    const bool is_forced = timed && t > time_;
    // A kink that falls on an output time is no landmark of the stretch on either side.
    if (const double slack = 1e-10 * std::abs(time_);
        is_forced && !line.exits().stops().empty() &&
        landmarks(forcing_, known, time_ - slack, time_ + slack).size() > 2) {
      line.mark_break();
    }
    for (const double end : is_forced ? landmarks(forcing_, known, time_, t) : std::vector{t}) {
      line.advance(end, t);
      if (end > time_ && end < t) line.mark_break();
    }
    if (model.walls().any_timed()) line.arrive();
  }
  time_ = t;
}

double Bundle::survival() const {
  double sum = 0.0;
  for (int k = 0; k < count_of(lines_); ++k) sum += weights_[k] * lines_[k].profile().survival;
  return sum;
}

double Bundle::sharpness() const {
  Rule means;
  double within = 0.0;
  for (int k = 0; k < count_of(lines_); ++k) {
    if (lines_[k].profile().elements.empty()) continue;
    const Spread spread = lines_[k].profile().spread();
    means.nodes.push_back(spread.mean);
    means.weights.push_back(weights_[k]);
    within += weights_[k] * spread.deviation;
  }
  return means.nodes.size() < 2 ? 0.0 : spread_of(means).deviation / within;
}

std::vector<Stop> Bundle::stops() const {
  std::vector<Stop> all = earlier_;
  for (int k = 0; k < count_of(lines_); ++k) {
    for (const Stop& stop : lines_[k].exits().stops()) all.emplace_back(stop).weight *= weights_[k];
  }
  // A chance that is far below the tolerance can come out negative.
  std::vector<double> chances(equations_.absorbing());
  for (const Stop& stop : all) chances[stop.fate] += stop.weight;
  std::erase_if(all, [&](const Stop& stop) { return chances[stop.fate] < 0.0; });
  return all;
}

std::shared_ptr<const PointLaw> Bundle::law() const {
  const int absorbing = equations_.absorbing();
  Gathering points(tools_.coefficients.state());
  Tally tally{{}, absorbing > 0 ? Matrix(1, absorbing) : Matrix(), {}};
  const bool has_survivors = survival() >= kRarest;
  for (int k = 0; k < count_of(lines_) && has_survivors; ++k) {
    const Profile& profile = lines_[k].profile();
    points.add(lines_[k].now().values, lines_[k].points(), weights_[k] * profile.survival, kAlive);
    for (const int side : {0, 1}) {
      if (profile.flux[side] > 0.0 && profile.fates[side] >= 0) {
        tally.fluxes[0][profile.fates[side]] += weights_[k] * profile.flux[side];
      }
    }
  }
  const std::vector<Stop> all = stops();
  for (const Stop& stop : all) points.add(stop);
  for (int k = 0; k < count_of(lines_); ++k) {
    for (const Heap& heap : lines_[k].exits().heaps()) {
      points.add(heap.values, heap.atoms, weights_[k], heap.fate);
      points.add(heap.values, Profile{&tools_.basis, heap.elements, {}}.points(), weights_[k],
                 heap.fate);
    }
  }
  tools_.workers.charge(100.0 * count_of(all));
  return points.law(equations_.size(), std::move(tally), absorbing > 0);
}

Integral Bundle::absorbed(Payoff& payoff, const std::vector<Stop>& stops) const {
  Integral total;
  Matrix block(equations_.size(), kLanes);
  for (Index from = 0; from < std::ssize(stops); from += kLanes) {
    const Index lanes = std::min(kLanes, std::ssize(stops) - from);
    for (Index p = 0; p < padded(lanes); ++p) {
      const Stop& stop = stops[from + std::min(p, lanes - 1)];
      for (int i = 0; i < equations_.size(); ++i) block[i][p] = stop.values[i];
    }
    const double* f = payoff.at(block.data(), lanes, time_);
    for (Index p = 0; p < lanes; ++p) {
      const bool is_cut = stops[from + p].is_node && payoff.has_loose_kink();
      if (!is_cut) total.add(f[p], stops[from + p].weight);
      const int side = equations_.boundaries[stops[from + p].fate].upper ? 1 : 0;
      total.heights[side] = std::max(total.heights[side], std::abs(f[p]));
    }
  }
  const int n = tools_.basis.size;
  for (int p = 0; p < count_of(stops) && payoff.has_loose_kink(); p += stops[p].is_node ? n : 1) {
    if (stops[p].is_node)
      total.add(payoff.over(std::span(stops).subspan(p, n), tools_.basis, time_), 1.0);
  }
  for (int k = 0; k < count_of(lines_); ++k) {
    for (const Heap& heap : lines_[k].exits().heaps()) {
      total.add(payoff.over(heap.atoms, {time_, heap.values}), weights_[k]);
      total.add(payoff.over(heap.elements, tools_.basis, {time_, heap.values}), weights_[k]);
    }
  }
  return total;
}

Expectation Bundle::expectation(Payoff& payoff, const std::vector<Stop>& stops) const {
  Expectation found{{}, absorbed(payoff, stops), std::vector<Integral>(lines_.size())};
  double height = 0.0;
  for (int k = 0, count = survival() >= kRarest ? count_of(lines_) : 0; k < count; ++k) {
    const Profile& profile = lines_[k].profile();
    const Instant when{time_, lines_[k].now().values};
    const Integral& own = found.lines[k] = profile.elements.empty()
                                               ? payoff.over(lines_[k].points(), when)
                                               : payoff.over(profile, when, tools_.coefficients);
    found.alive.add(own, weights_[k] * profile.survival);
    height = std::max({height, std::ranges::max(own.heights), std::ranges::max(own.prospects)});
  }
  // An event that is too rare to be resolved is judged against the rarest one that can be.
  found.scale =
      std::max(found.alive.size(), found.alive.support < kRarest ? kRarest * height : 0.0);
  return found;
}

Reading Bundle::read(std::vector<Payoff>& payoffs) {
  Reading reading{time_, law(), survival()};
  for (int k = 0; k < count_of(lines_); ++k) {
    Line& line = lines_[k];
    const double standing = std::min(std::abs(weights_[k]) * count_of(lines_), 1.0);
    reading.lines.push_back({standing, weights_[k], line.profile().survival, line.confinement(),
                             line.take_spilled(), line.exits().chances(equations_.absorbing())});
    reading.is_long_gone = reading.is_long_gone && line.is_long_gone(time_);
    reading.error = std::max(reading.error, standing * (line.lost() + line.miscounted()));
  }
  const std::vector<Stop> all = payoffs.empty() ? std::vector<Stop>{} : stops();
  for (Payoff& payoff : payoffs) reading.expectations.push_back(expectation(payoff, all));
  return reading;
}

}  // namespace dgpc::detail
