#include "grid/grid_engine.hpp"

#include <cmath>
#include <utility>

#include "engine/slices.hpp"
#include "graph/derivative.hpp"
#include "grid/branches.hpp"
#include "grid/bundle.hpp"
#include "grid/line_engine.hpp"
#include "numerics/checks.hpp"
#include "plane/plane_engine.hpp"

namespace dgpc::detail {
namespace {

// The variables that each jump reads, and each kink too if asked.
std::vector<std::vector<int>> read_by_breaks(const Graph& graph, const std::vector<int>& roots,
                                             bool with_kinks) {
  std::vector<std::vector<int>> result;
  for (const int id : graph.reachable(roots)) {
    if (graph.jumps(id) || (with_kinks && graph[id].op >= Op::abs))
      result.push_back(graph.variables_in({id}));
  }
  return result;
}

// Whether a state without noise is random and has a drift that is not linear in such states. It may
// then have a watershed or a fold, which the plain Gauss rules in the inputs cannot find.
bool has_bent_companion(Equations equations, const Inputs& inputs, int state) {
  std::vector<bool> watched = random_variables(equations, inputs);
  const std::vector<int> drift = dense(equations.drift, equations.size());
  std::vector<int> rates;
  for (int i = 0; i < equations.size(); ++i) {
    watched[i] = watched[i] && i != state && drift[i] != Graph::kZero;
    if (watched[i]) rates.push_back(drift[i]);
  }
  std::vector<int> slopes;
  for (const Field& gradient : gradients(equations.graph, rates)) {
    for (const auto& [variable, node] : gradient) {
      if (watched[variable]) slopes.push_back(node);
    }
  }
  return std::ranges::any_of(equations.graph.variables_in(slopes),
                             [&](int i) { return watched[i]; });
}

bool has_kinks(const Equations& equations) {
  const auto is_kink = [&](int id) {
    const Node& node = equations.graph[id];
    constexpr std::array kinks{Op::abs,   Op::min,  Op::max,   Op::step, Op::sign,
                               Op::floor, Op::gate, Op::table, Op::atan2};
    return node.random && std::ranges::count(kinks, node.op) > 0;
  };
  return std::ranges::any_of(equations.graph.reachable(equations.roots()), is_kink);
}

double rate_at_start(Equations equations, const Inputs& inputs) {
  std::vector<double> means = inputs.offset;
  for (const Source& source : inputs.sources) {
    for (const auto& [i, coordinate, weight] : source.loadings) {
      means[i] += weight * source.law->mean(coordinate);
    }
  }
  Matrix block(equations.size(), kLanes);
  for (int i = 0; i < equations.size(); ++i) std::fill_n(block[i], kLanes, means[i]);
  const int node = rate_of(equations.graph, equations.drift);
  const double rate =
      *Evaluator(equations.graph, equations.size(), {node})(block.data(), 1, inputs.time);
  return rate < kClampedRate ? rate : 0.0;
}

}  // namespace

GridFit grid_fit(const Equations& equations, const Inputs& all_inputs) {
  const Inputs inputs = Remainder(all_inputs).inputs;
  const Equations tidy = tidied(equations);
  const std::vector<bool> noisy = spread_randomness(tidy, std::vector<bool>(tidy.size()));
  GridFit fit;
  const auto count = std::ranges::count(noisy, true);
  if (count != 1 && count != 2) {
    fit.obstacle =
        "the noise reaches " + text(static_cast<double>(count)) + " states, and not one or two";
    return fit;
  }
  States states{-1, -1};
  for (int i = 0, k = 0; i < tidy.size(); ++i) {
    if (noisy[i]) states[k++] = i;
  }
  for (const Component& moving : count == 2 ? tidy.drift : Field{}) {
    if (noisy[moving.variable]) continue;
    fit.obstacle =
        tidy.names[moving.variable] + " changes beside the two states that the noise reaches";
    return fit;
  }
  const auto is_noisy = [&](int i) { return noisy[i]; };
  for (const Field& noise : tidy.stratonovich ? tidy.noises : std::vector<Field>{}) {
    for (const std::vector<int>& read : read_by_breaks(tidy.graph, nodes_of(noise), false)) {
      if (std::ranges::any_of(read, is_noisy)) {
        fit.obstacle = "a Stratonovich noise jumps with the state";
        return fit;
      }
    }
  }
  // The steps stop at jumps in time, but cannot tell when another state will throw a switch.
  const auto is_companion = [&](int i) {
    return std::ranges::any_of(
        tidy.drift, [&](const Component& c) { return c.variable == i && c.node != Graph::kZero; });
  };
  for (const std::vector<int>& read : read_by_breaks(tidy.graph, tidy.roots(), true)) {
    if (std::ranges::none_of(read, is_noisy) && std::ranges::any_of(read, is_companion)) {
      fit.obstacle = "a coefficient has a kink or a jump in a state that the noise does not reach";
      return fit;
    }
  }
  if (count == 1 && has_bent_companion(tidy, inputs, states[0])) {
    fit.obstacle = "a state that the noise does not reach is random and has a nonlinear drift";
    return fit;
  }
  const std::vector<bool> ruled = ruled_sources(inputs, states);
  for (int k = 0; k < count_of(ruled); ++k) {
    const Source& source = inputs.sources[k];
    const auto* law = dynamic_cast<const PointLaw*>(source.law.get());
    if (law == nullptr) {
      fit.obstacle = "the start is a polynomial chaos";
      return fit;
    }
    if (ruled[k]) {
      fit.ruled.push_back(law->count());
    } else if (law->size() > 1) {
      fit.groups *= std::ssize(slices_of(source, *law, tidy.size(), states));
    }
  }
  if (count == 1) {
    for (const Boundary& boundary : tidy.boundaries) {
      if (boundary.state == states[0]) continue;
      fit.obstacle = "the noise does not reach the state of the boundary '" + boundary.name + "'";
      return fit;
    }
    const Branches branches = branches_of(tidy, inputs, states[0]);
    fit.obstacle = branches.obstacle;
    if (!fit.obstacle.empty()) return fit;
    for (const std::vector<double>& cuts : branches.cuts) fit.groups *= std::ssize(cuts) + 1;
  }
  if (count == 2) fit.obstacle = plane_obstacle(tidy, states);
  if (!fit.obstacle.empty()) return fit;
  fit.state = states[0];
  fit.second = states[1];
  if (count == 2) {
    const auto is_timed = [&](int id) { return tidy.graph[id].timed; };
    fit.plain = std::ranges::none_of(tidy.roots(), is_timed) && !has_kinks(tidy);
    fit.rate = rate_at_start(tidy, inputs);
  }
  return fit;
}

std::unique_ptr<Engine> make_grid_engine(const Setup& setup, const FokkerPlanck& method,
                                         const std::vector<double>& times, double faint) {
  require_between("resolution", method.resolution, kFewestNodes, kMostNodes);
  require_between("moments", method.moments, 2, 12);
  if (method.nodes.empty()) throw ModelError("nodes is empty, but needs at least one number");
  for (const int nodes : method.nodes) require_between("nodes", nodes, 1, kMostGrids);
  const GridFit fit = grid_fit(setup.equations, setup.inputs);
  if (fit.state < 0) {
    throw ModelError("FokkerPlanck cannot solve this model, because " + fit.obstacle +
                     "; use another method");
  }
  if (fit.second >= 0)
    return make_plane_engine(setup, method, {fit.state, fit.second}, times, faint);
  return make_line_engine(setup, method, fit.state, times, faint);
}

}  // namespace dgpc::detail
