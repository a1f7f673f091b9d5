#include "grid/exits.hpp"

#include <numeric>

#include "dgpc/errors.hpp"

namespace dgpc::detail {
namespace {

// Moves the variables that the noise does not reach.
void carry_companions(Instant& when, double end, Extrapolation& stepper,
                      const ElementBasis& basis) {
  Profile none{&basis, {}, {}};
  for (double h = end - when.time; when.time < end;) {
    if (!stepper.step(none, when, std::min(when.time + h, end), {}).accepted) h /= 2;
    if (!(when.time + h > when.time)) throw SolverError("the grid cannot follow an absorbed path");
  }
}

}  // namespace

double Heap::mass() const {
  double sum = std::reduce(atoms.weights.begin(), atoms.weights.end());
  for (const Element& e : elements) sum += std::reduce(e.weights.begin(), e.weights.end());
  return sum;
}

std::vector<double> Exits::chances(int absorbing) const {
  std::vector<double> sums(absorbing);
  for (const Stop& stop : stops_) sums[stop.fate] += stop.weight;
  for (const Heap& heap : heaps_) sums[heap.fate] += heap.mass();
  return sums;
}

void Exits::add(const Outflow& outflow, const Instant& before, double merging, Coefficients& model,
                Extrapolation& stepper, const ElementBasis& basis) {
  const Wall& wall = outflow.wall;
  if (!wall.moves && model.companions().empty()) {
    const double mass = std::reduce(outflow.times.weights.begin(), outflow.times.weights.end());
    std::vector<double> values = before.values;
    values[model.state()] = wall.level;
    for (Stop& stop : stops_) {
      if (stop.is_node || stop.fate != wall.number || stop.values != values) continue;
      stop.weight += mass;
      return;
    }
    stops_.push_back({wall.number, mass, std::move(values)});
    return;
  }
  auto last = std::ranges::find(latest_, wall.number,
                                [](const Latest& each) { return each.outflow.wall.number; });
  if (last != latest_.end() && outflow.times.high - last->outflow.times.low <= merging) {
    Element both{last->outflow.times.low, outflow.times.high};
    basis.deposit(both, last->outflow.times);
    basis.deposit(both, outflow.times);
    last->outflow.times = both;
  } else {
    if (last == latest_.end()) last = latest_.emplace(last);
    *last = {outflow, before, count_of(stops_)};
    stops_.resize(stops_.size() + basis.size);
  }
  const Element& times = last->outflow.times;
  Instant when = last->before;
  for (int i = 0; i < basis.size; ++i) {
    const double time = times.at(basis.nodes[i]);
    if (!model.companions().empty()) carry_companions(when, time, stepper, basis);
    Stop& stop = stops_[last->first + i] = {wall.number, times.weights[i], when.values, true};
    stop.values[model.state()] = model.walls().level(wall.number, when.values, time);
  }
}

}  // namespace dgpc::detail
