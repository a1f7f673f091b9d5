#include "lagged/axis.hpp"

#include <algorithm>
#include <cmath>

#include "dgpc/errors.hpp"

namespace dgpc::detail::lagged {
namespace {

// The share of the leaning difference where there is no noise. More would only add to the error.
constexpr double kLeaningShare = 0.5;

// The derivative of the given order at `at` of the polynomial through the places -below to above.
Stencil even_weights(int below, int above, int order, double at = 0.0) {
  Stencil weights{};
  for (int j = -below; j <= above; ++j) {
    std::array<double, 3> p{1.0, 0.0, 0.0};
    for (int k = -below; k <= above; ++k) {
      if (k == j) continue;
      const double slope = 1.0 / (j - k);
      const double value = (at - k) * slope;
      p = {p[0] * value, p[1] * value + p[0] * slope, p[2] * value + 2 * p[1] * slope};
    }
    weights[kReach + j] = p[order];
  }
  return weights;
}

// The nodes with a ghost beyond each end, which only a reflecting end uses.
class Ghosted {
 public:
  explicit Ghosted(const std::vector<double>& nodes) : last_(static_cast<int>(nodes.size()) - 1) {
    const Stencil beyond = even_weights(3, 3, 0, -4.0);
    x_.assign(nodes.size() + 2, 0.0);
    std::ranges::copy(nodes, x_.begin() + 1);
    for (int k = 0; k < 7; ++k) {
      x_.front() += beyond[kReach - 3 + k] * nodes[k];
      x_.back() += beyond[kReach - 3 + k] * nodes[last_ - k];
    }
  }

  // The difference of x itself at node i.
  [[nodiscard]] double of_x(const Stencil& weights, int i) const {
    double sum = 0.0;
    for (int k = std::max(-kReach, -1 - i); k <= std::min(kReach, last_ + 1 - i); ++k) {
      sum += weights[kReach + k] * (x_[i + k + 1] - x_[i + 1]);
    }
    return sum;
  }

  [[nodiscard]] Stencil slope(int i, int below, int above) const {
    if (below + above == 0) return {};
    Stencil weights = even_weights(below, above, 1);
    const double stretch = of_x(weights, i);
    for (double& weight : weights) weight /= stretch;
    return weights;
  }

  // Replaces each ghost by the value that makes the slope at its end zero.
  void eliminate(Stencil& weights, int i) const {
    static const Stencil level = even_weights(1, kReach, 1);
    for (const int inward : {1, -1}) {
      const int end = inward > 0 ? -i : last_ - i;
      if (std::abs(end) >= kReach) continue;
      double& ghost = weights[kReach + end - inward];
      for (int k = 0; k <= kReach; ++k) {
        weights[kReach + end + inward * k] -= ghost * level[kReach + k] / level[kReach - 1];
      }
      ghost = 0.0;
    }
  }

 private:
  int last_;
  std::vector<double> x_;
};

Stencils stencils_at(const Ghosted& x, int i, int near, int gap, Edge edge) {
  const int far = 1 - near;
  std::array<int, 2> room{};
  room[near] = std::min(gap + (edge == Edge::reflecting ? 1 : 0), kReach);
  // Mass may lie against a wall, so stencils keep a high order there and become one-sided.
  room[far] = std::min(room[near] + (edge == Edge::open ? 0 : 3), kReach);
  Stencils here{};
  here.is_end = room[near] == 0;
  here.first = x.slope(i, room[0], room[1]);
  for (int side = 0; side < 2; ++side) {
    std::array<int, 2> used{};
    used[side] = side == near ? room[near] : std::min(std::max(room[far], room[near] + 1), kReach);
    used[1 - side] = std::clamp(used[side] - 1, 0, room[1 - side]);
    here.leaning[side] = x.slope(i, used[0], used[1]);
  }
  here.spacing = x.of_x(even_weights(near == 1 ? 1 : 0, near == 0 ? 1 : 0, 1), i);
  if (room[far] == 0) {
    here.second[kReach] = -2 / (here.spacing * here.spacing);
    here.second[kReach + 1 - 2 * near] = -here.second[kReach];
    return here;
  }
  const Stencil bend = even_weights(room[0], room[1], 2);
  const double stretch = x.of_x(even_weights(room[0], room[1], 1), i);
  const double curve = x.of_x(bend, i);
  for (std::size_t k = 0; k < bend.size(); ++k) {
    here.second[k] = (bend[k] - curve * here.first[k]) / (stretch * stretch);
  }
  for (Stencil* weights : {&here.first, &here.leaning[0], &here.leaning[1], &here.second}) {
    x.eliminate(*weights, i);
  }
  return here;
}

}  // namespace

std::vector<Stencils> stencils_on(const std::vector<double>& nodes, std::array<Edge, 2> edges) {
  const int count = static_cast<int>(nodes.size());
  if (count <= 2 * kReach) throw SolverError("an axis of the grid has too few nodes");
  const Ghosted x(nodes);
  std::vector<Stencils> all;
  for (int i = 0; i < count; ++i) {
    const int near = 2 * i < count ? 0 : 1;
    all.push_back(stencils_at(x, i, near, std::min(i, count - 1 - i), edges[near]));
    if (!(all.back().spacing > 1e-11 * std::abs(nodes[i]))) {
      throw SolverError("the law is too narrow for a grid in two states");
    }
  }
  return all;
}

Stencil transport_row(const Stencils& here, double drift, double diffusion) {
  const double flow = std::abs(drift) * here.spacing;
  const double lean = here.is_end ? 1.0 : kLeaningShare * flow / (flow + 2 * diffusion + 1e-300);
  const Stencil& leaning = here.leaning[drift > 0 ? 1 : 0];
  Stencil row{};
  for (std::size_t k = 0; k < row.size(); ++k) {
    row[k] = drift * std::lerp(here.first[k], leaning[k], lean) + diffusion * here.second[k];
  }
  return row;
}

}  // namespace dgpc::detail::lagged
