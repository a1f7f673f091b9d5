#include "api/boundary_checks.hpp"

#include <utility>

namespace dgpc::detail {
namespace {

// A tail with less probability than this does not count as a start past a boundary.
constexpr double kNegligibleTail = 1e-12;
// The corners of a box in more variables than this are too many to try.
constexpr int kMostCornerAxes = 16;

bool moves(const Equations& equations, int variable) {
  const auto has = [&](const Field& field) {
    return std::ranges::any_of(
        field, [&](Component c) { return c.variable == variable && c.node != Graph::kZero; });
  };
  return has(equations.drift) || std::ranges::any_of(equations.noises, has);
}

// The least and the greatest start of a variable.
std::pair<double, double> range_of_start(const Inputs& inputs, int variable) {
  std::pair range{inputs.offset[variable], inputs.offset[variable]};
  for (const Source& source : inputs.sources) {
    const auto [loaded, coordinate, weight] = source.loadings.front();
    if (loaded != variable) continue;
    const PointLaw& law = points_of(source);
    std::vector<double> felt;
    for (Index p = 0; p < law.count(); ++p) {
      if (law.weights()[p] > kNegligibleTail) felt.push_back(weight * law.points()[coordinate][p]);
    }
    range.first += std::ranges::min(felt);
    range.second += std::ranges::max(felt);
  }
  return range;
}

// The state and the level are compared at the corners of the box that the start lies in.
void check_reflected_start(const Equations& equations, const Inputs& inputs,
                           const Boundary& boundary) {
  std::vector<int> axes = equations.graph.variables_in({boundary.level});
  axes.insert(axes.begin(), boundary.state);
  const Index corners = std::llround(std::ldexp(1.0, std::min(count_of(axes), kMostCornerAxes)));
  Matrix points(equations.size(), corners);
  for (int a = 0; a < count_of(axes); ++a) {
    const auto [least, most] = range_of_start(inputs, axes[a]);
    const Index run = std::llround(std::ldexp(1.0, a % kMostCornerAxes));
    for (Index c = 0; c < corners; ++c) {
      points[axes[a]][c] = c / run % 2 == 0 ? least : most;
    }
  }
  const PointLaw box(points, Buffer(corners, 1.0));
  const Buffer levels = box.values(equations.graph, boundary.level, inputs.time);
  for (Index c = 0; c < corners; ++c) {
    const double beyond = (points[boundary.state][c] - levels[c]) * (boundary.upper ? 1 : -1);
    if (beyond <= 1e-12 * std::abs(levels[c])) continue;
    throw ModelError("'" + equations.names[boundary.state] +
                     "' can start past the reflecting boundary '" + boundary.name +
                     "'; turn its side round, or keep the start on the other side");
  }
}

}  // namespace

void check_boundaries(const Equations& equations, const Inputs& inputs) {
  for (const Boundary& boundary : equations.boundaries) {
    for (const int read : equations.graph.variables_in({boundary.level})) {
      if (read != boundary.state && !moves(equations, read)) continue;
      throw ModelError("the level of the boundary '" + boundary.name + "' reads the state '" +
                       equations.names[read] + "'; write it in time and random parameters only");
    }
    if (!boundary.absorbs) check_reflected_start(equations, inputs, boundary);
  }
}

}  // namespace dgpc::detail
