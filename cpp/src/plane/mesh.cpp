#include "plane/mesh.hpp"

#include <utility>

#include "plane/smoothing.hpp"

namespace dgpc::detail::plane {
namespace {

// The weights on a ruler of a unit mass at each of some nodes, as rows. A node that samples a
// density stands for a smooth hump, since points would leave a comb on a finer ruler.
Matrix interpolations(const Ruler& ruler, const Nodes& nodes, const Placement& frame) {
  std::vector<double> middles;
  const int clear = 2 * kSmoothingReach - 1;  // of the ends, where weights are not a density's
  for (int i = clear; nodes.is_smooth && i + clear + 1 < nodes.size(); ++i) {
    middles.push_back((nodes.at[i] + nodes.at[i + 1]) / 2);
  }
  const Smoothing rule({nodes.at, nodes.is_smooth}, middles);
  Matrix rows(nodes.size(), ruler.size());
  Taps taps{};
  int first = 0;
  int known = -1;
  for (const auto& [node, sample, weight] : rule.entries) {
    if (std::exchange(known, sample) != sample) {
      const double y = (rule.samples[sample] - frame.shift) / frame.scale;
      const auto [low, high] = ruler.span.ends;
      first = ruler.interpolation(std::clamp(y, low, high), taps, nodes.is_smooth);
    }
    for (int k = 0; k < 2 * ruler.reach; ++k) rows[node][first + k] += weight * taps[k];
  }
  return rows;
}

}  // namespace

Mesh::Mesh(Ruler first, Ruler second) : rulers{std::move(first), std::move(second)} {
  for (const double x : rulers[0].nodes) {
    for (const double y : rulers[1].nodes) places.push_back({x, y});
  }
}

Buffer Mesh::deposit(const Patches& patches, const std::array<Placement, 2>& frame) const {
  Buffer weights(size());
  const Index length = rulers[1].size();
  for (const Patch& patch : patches) {
    if (patch.fate != kAlive) continue;
    const auto& [first, second] = patch.layout->axes;
    Matrix down;
    transpose(interpolations(rulers[0], first, frame[0]), down);
    Matrix along = interpolations(rulers[1], second, frame[1]);
    if (patch.layout->is_grid) {
      Matrix lines(first.size(), length);
      kernels().gemm(first.size(), length, second.size(), 1.0,
                     {patch.weights.data(), second.size()}, along.in(), lines.out(), false);
      along = std::move(lines);
    } else {
      for (Index p = 0; p < along.rows(); ++p) scale(along[p], patch.weights[p], length);
    }
    kernels().gemm(down.rows(), length, along.rows(), 1.0, down.in(), along.in(),
                   {weights.data(), length}, true);
  }
  return weights;
}

}  // namespace dgpc::detail::plane
