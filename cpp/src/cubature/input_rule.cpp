#include "cubature/input_rule.hpp"

#include <numeric>

#include "cubature/boxes.hpp"
#include "cubature/recombiner.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// A wide law spans several e-folds, and a cell that resolves a narrow one resolves about one of
// them.
constexpr double kNarrow = 0.3;
constexpr double kBoxesPerWidth = 2.5;

}  // namespace

std::vector<Taming> input_tamings(const Inputs& inputs, const Equations& equations) {
  std::vector<Taming> tamings(equations.size());
  if (equations.noises.empty()) return tamings;  // nothing will be recombined
  const std::vector<bool> noisy = spread_randomness(equations, std::vector<bool>(equations.size()));
  for (const Source& source : inputs.sources) {
    for (const auto& [variable, coordinate, weight] : source.loadings) {
      if (noisy[variable]) continue;
      const auto [centre, scale] = SortedLaw(source, coordinate).taming;
      tamings[variable] = {inputs.offset[variable] + weight * centre, std::abs(weight) * scale};
    }
  }
  return tamings;
}

Cloud input_rule(const Inputs& inputs, const Cubature& method, const std::vector<double>& times,
                 Mover& mover, Workers& workers) {
  const auto n = static_cast<double>(inputs.offset.size());
  const auto require_room = [&](double points) {
    require_memory(100 * points * (n + 1), method.memory_limit, text(points) + " starting points",
                   "lower cells or degree, or use Galerkin");
  };
  std::vector<const Source*> scalars;
  std::vector<const Source*> joint;
  for (const Source& source : inputs.sources) {
    (source.law->size() == 1 ? scalars : joint).push_back(&source);
  }
  // The factors of the product share the cells between them.
  const double factors = std::max(count_of(joint) + (scalars.empty() ? 0 : 1), 1);
  const auto cells =
      static_cast<Index>(std::llround(factors * std::pow(method.cells, 1 / factors)));

  Cloud base{Matrix(std::ssize(inputs.offset), 1), {1.0}};
  std::ranges::copy(inputs.offset, base.points.data());
  for (const Source* source : joint) {
    const PointLaw& law = points_of(*source);
    Cloud part{law.points(), law.weights()};
    if (static_cast<double>(part.count()) >
        static_cast<double>(cells) * CellRule::most_points(law.size(), method.degree)) {
      std::vector<int> order(law.size());
      std::iota(order.begin(), order.end(), 0);
      Recombiner(method.degree, cells, order, std::vector<Taming>(law.size()),
                 std::vector<bool>(law.size()), workers)(part, part);
    }
    require_room(static_cast<double>(base.count() * part.count()));
    base = tensor(base, part, source->loadings);
  }
  if (scalars.empty()) return base;

  const int nodes = static_cast<int>(CellRule::most_points(1, method.degree));
  double widths = 0.0;
  for (const Source* source : scalars) widths += std::max(width_of(*source) - kNarrow, 0.0);
  const auto boxes = cells * std::llround(1 + kBoxesPerWidth * widths);
  require_room(static_cast<double>(base.count() * boxes) * std::pow(nodes, count_of(scalars)));
  const BoxSettings settings{nodes, boxes, inputs.time};
  return box_rule(std::move(base), scalars, settings, times, mover, workers);
}

}  // namespace dgpc::detail
