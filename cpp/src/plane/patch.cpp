#include "plane/patch.hpp"

#include <cmath>

#include "plane/smoothing.hpp"

namespace dgpc::detail::plane {
namespace {

// A shorter run of points is not worth a patch of its own.
constexpr Index kShortestLine = 8;

// The cells at the ends of a Gauss rule differ by a factor of up to 2.5.
bool is_spaced_smoothly(const std::vector<double>& at) {
  for (int i = 2; i < count_of(at); ++i) {
    const double ratio = (at[i] - at[i - 1]) / (at[i - 1] - at[i - 2]);
    if (!(at[i] > at[i - 1] && ratio > 1 / 3.0 && ratio < 3)) return false;
  }
  return count_of(at) >= 2 * kSmoothingReach + 2;
}

// The longest grid that begins at point `from`, and in which the axis `fast` runs fastest.
Layout grid_from(const std::vector<Pair>& places, Index from, int fast) {
  const Index end = std::ssize(places);
  Layout layout;
  std::vector<double>& line = layout.axes[fast].at;
  for (Index p = from; p < end && places[p][1 - fast] == places[from][1 - fast]; ++p) {
    line.push_back(places[p][fast]);
  }
  const Index length = std::ssize(line);
  for (Index p = from; p + length <= end; p += length) {
    for (Index j = 0; j < length; ++j) {
      if (places[p + j] != pair_of(fast, line[j], places[p][1 - fast])) return layout;
    }
    layout.axes[1 - fast].at.push_back(places[p][1 - fast]);
  }
  return layout;
}

Patch scattered(const Masses& masses, int fate) {
  Layout layout;
  layout.is_grid = false;
  for (const Pair& place : masses.places) {
    for (int a = 0; a < 2; ++a) layout.axes[a].at.push_back(place[a]);
  }
  return {std::make_shared<const Layout>(std::move(layout)),
          {masses.weights.begin(), masses.weights.end()},
          fate};
}

// The same law on places along `axis` that have none of its cells across the level.
Patch parted(const Patch& patch, int axis, double level) {
  const Nodes& old = patch.layout->axes[axis];
  const Smoothing rule(old, {level});
  Layout layout{patch.layout->axes, true, {}};
  layout.axes[axis] = {rule.samples};
  const Index length = patch.layout->axes[1 - axis].size();
  const auto index = [&](Index i, Index j, Index count) {
    return axis == 0 ? i * length + j : j * count + i;
  };
  const Index count = std::ssize(rule.samples);
  Buffer weights(count * length);
  for (const auto& [node, sample, weight] : rule.entries) {
    for (Index j = 0; j < length; ++j) {
      weights[index(sample, j, count)] += weight * patch.weights[index(node, j, old.size())];
    }
  }
  return {std::make_shared<const Layout>(std::move(layout)), std::move(weights), patch.fate};
}

// The part of a patch at the places along `axis` that `keeps` accepts.
template <class Keeps>
Patch part_of(const Patch& patch, int axis, int fate, const Keeps& keeps) {
  const std::vector<Pair> places = patch.layout->places();
  Masses kept;
  for (Index p = 0; p < std::ssize(places); ++p) {
    if (!keeps(places[p][axis])) continue;
    kept.places.push_back(places[p]);
    kept.weights.push_back(patch.weights[p]);
  }
  if (!patch.layout->is_grid) return scattered(kept, fate);
  Layout layout{patch.layout->axes, true, {}};
  std::erase_if(layout.axes[axis].at, [&](double x) { return !keeps(x); });
  return {std::make_shared<const Layout>(std::move(layout)),
          {kept.weights.begin(), kept.weights.end()},
          fate};
}

}  // namespace

std::vector<Pair> Layout::places() const {
  std::vector<Pair> result;
  result.reserve(axes[0].at.size() * (is_grid ? axes[1].at.size() : 1));
  for (int i = 0; i < axes[0].size(); ++i) {
    if (!is_grid) result.push_back({axes[0].at[i], axes[1].at[i]});
    for (int j = 0; is_grid && j < axes[1].size(); ++j) {
      result.push_back({axes[0].at[i], axes[1].at[j]});
    }
  }
  return result;
}

Patches recognised(const Masses& masses, int fate, bool is_density) {
  Patches patches;
  Masses loose;
  const std::vector<Pair>& places = masses.places;
  const Index end = std::ssize(places);
  for (Index from = 0; from < end;) {
    const auto is_line = [&](int fast) {
      return from + kShortestLine <= end &&
             std::all_of(&places[from], &places[from] + kShortestLine,
                         [&](const Pair& x) { return x[1 - fast] == places[from][1 - fast]; });
    };
    if (!is_line(0) && !is_line(1)) {
      loose.places.push_back(places[from]);
      loose.weights.push_back(masses.weights[from++]);
      continue;
    }
    const int fast = is_line(1) ? 1 : 0;
    Layout layout = grid_from(places, from, fast);
    const Index lines = layout.axes[0].size();
    const Index length = layout.axes[1].size();
    Buffer weights(lines * length);
    for (Index p = 0; p < lines * length; ++p) {
      weights[fast == 1 ? p : p % lines * length + p / lines] = masses.weights[from++];
    }
    for (Nodes& nodes : layout.axes) nodes.is_smooth = is_density && is_spaced_smoothly(nodes.at);
    patches.push_back({std::make_shared<const Layout>(std::move(layout)), weights, fate});
  }
  if (!loose.places.empty()) patches.push_back(scattered(loose, fate));
  return patches;
}

Masses living(const Patches& patches) {
  Masses masses;
  for (const Patch& patch : patches) {
    if (patch.fate != kAlive) continue;
    const std::vector<Pair> places = patch.layout->places();
    masses.places.insert(masses.places.end(), places.begin(), places.end());
    masses.weights.insert(masses.weights.end(), patch.weights.begin(), patch.weights.end());
  }
  return masses;
}

Patches cut_at(const Patches& patches, int axis, int side, double level, int fate) {
  const auto is_past = [&](double x) { return outwards(side) * (x - level) >= 0; };
  Patches result;
  for (const Patch& patch : patches) {
    const Nodes& nodes = patch.layout->axes[axis];
    // An earlier grid that ends on this boundary has already given it its share.
    const bool ends_there = nodes.is_smooth && (side == 0 ? nodes.at[0] : nodes.at.back()) == level;
    if (patch.fate != kAlive || ends_there || std::ranges::none_of(nodes.at, is_past)) {
      result.push_back(patch);
      continue;
    }
    const bool is_across = nodes.is_smooth && !std::ranges::all_of(nodes.at, is_past);
    const Patch whole = is_across ? parted(patch, axis, level) : patch;
    result.push_back(part_of(whole, axis, kAlive, [&](double x) { return !is_past(x); }));
    result.push_back(part_of(whole, axis, fate, is_past));
  }
  std::erase_if(result, [](const Patch& patch) { return patch.weights.empty(); });
  return result;
}

}  // namespace dgpc::detail::plane
