#include "engine/slices.hpp"

#include <cmath>
#include <map>
#include <utility>

#include "engine/tame.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Returns the states among the values, and leaves zeros in their place.
Pair take_states(std::vector<double>& values, States states) {
  const double first = std::exchange(values[states[0]], 0.0);
  return {first, states[1] < 0 ? 0.0 : std::exchange(values[states[1]], 0.0)};
}

// The far tails of a scalar law may lie beyond an edge of the model, with no weight to speak of.
bool is_negligible(const PointLaw& law, Index point, double variance) {
  const double offset = law.points()[0][point] - law.mean(0);
  const double reach = 1 + offset * offset / variance;
  return law.size() == 1 && std::abs(law.weights()[point]) * std::pow(reach, 6) < 1e-25;
}

std::vector<Slice> independent_sum(const std::vector<Slice>& first,
                                   const std::vector<Slice>& second) {
  const double count = static_cast<double>(first.size()) * static_cast<double>(second.size());
  if (count > kMostGrids) {
    throw ModelError("the random inputs need " + text(count) + " grids, but at most " +
                     text(kMostGrids) + " are allowed; lower nodes, or use another method");
  }
  std::vector<Slice> result;
  for (const Slice& a : first) {
    for (const Slice& b : second) {
      Slice& both = result.emplace_back(Slice{a.weight * b.weight, a.values, {}});
      for (int i = 0; i < count_of(b.values); ++i) both.values[i] += b.values[i];
      for (int i = 0; i < count_of(a.start.places); ++i) {
        for (int j = 0; j < count_of(b.start.places); ++j) {
          const auto [x, y] = a.start.places[i];
          both.start.places.push_back({x + b.start.places[j][0], y + b.start.places[j][1]});
          both.start.weights.push_back(a.start.weights[i] * b.start.weights[j]);
        }
      }
    }
  }
  return result;
}

}  // namespace

std::vector<bool> ruled_sources(const Inputs& inputs, States states) {
  std::vector<bool> ruled;
  int room = states[1] < 0 ? 1 : 2;
  for (const Source& source : inputs.sources) {
    const bool alone = std::ranges::all_of(source.loadings, [&](const Loading& loading) {
      return loading.variable == states[0] || loading.variable == states[1];
    });
    ruled.push_back(source.law->size() == 1 && (!alone || room <= 0));
    if (alone) room -= source.law->size();
  }
  return ruled;
}

std::vector<Slice> slices_of(const Source& source, const PointLaw& law, int size, States states) {
  std::vector<Slice> slices;
  std::map<std::vector<double>, int> known;
  std::vector<double> values(size);
  // An earlier grid has to stay whole, and has fewer points than the cloud of an input.
  const bool is_input = std::ranges::min(law.weights()) > 0.0 && law.count() >= 2048;
  const double variance = law.covariance(0, 0);
  for (Index p = 0; p < law.count(); ++p) {
    std::ranges::fill(values, 0.0);
    for (const auto& [i, coordinate, weight] : source.loadings) {
      values[i] += weight * law.points()[coordinate][p];
    }
    if (is_input && is_negligible(law, p, variance)) continue;
    const Pair x = take_states(values, states);
    const auto [at, fresh] = known.try_emplace(values, count_of(slices));
    if (fresh) slices.push_back({0.0, values, {}});
    Slice& slice = slices[at->second];
    slice.weight += law.weights()[p];
    slice.start.places.push_back(x);
    slice.start.weights.push_back(law.weights()[p]);
  }
  std::erase_if(slices, [](const Slice& slice) { return slice.weight == 0.0; });
  for (Slice& slice : slices) {
    for (double& weight : slice.start.weights) weight /= slice.weight;
  }
  return slices;
}

std::vector<Slice> all_slices(const Inputs& inputs, States states, const std::vector<int>& nodes,
                              int start_nodes) {
  std::vector<double> offset = inputs.offset;
  const Pair place = take_states(offset, states);
  std::vector<Slice> slices{{1.0, inputs.offset, {{place}, {1.0}}}};
  const std::vector<bool> ruled = ruled_sources(inputs, states);
  const int size = count_of(inputs.offset);
  for (int k = 0, used = 0; k < count_of(ruled); ++k) {
    const Source& source = inputs.sources[k];
    if (!ruled[k] && (start_nodes == 0 || source.law->size() > 1)) {
      slices = independent_sum(slices, slices_of(source, points_of(source), size, states));
      continue;
    }
    const int count = ruled[k] ? nodes[std::min(used++, count_of(nodes) - 1)] : start_nodes;
    const Rule rule = tame_rule(source, count);
    Matrix points(1, std::ssize(rule.nodes));
    std::ranges::copy(rule.nodes, points.data());
    const PointLaw law(std::move(points), {rule.weights.begin(), rule.weights.end()});
    slices = independent_sum(slices, slices_of(source, law, size, states));
  }
  return slices;
}

}  // namespace dgpc::detail
