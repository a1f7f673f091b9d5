#include "sampling/scouts.hpp"

#include <array>
#include <bit>
#include <limits>

#include "sampling/normals.hpp"
#include "sampling/starts.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail {
namespace {

constexpr int kChaosNodes = 12;

// Where the scouts of a block have stopped. A scout is stopped once it has shed half its weight.
struct Stopped {
  void note(const Absorber& absorber) {
    for (int b = 0; b < absorber.boundaries(); ++b) {
      const double* shed = absorber.shed(b);
      for (Index p = 0; p < kLanes && shed != nullptr; ++p) {
        absorbed[b] += shed[p];
        if (is_stopped[p] || shed[p] == 0.0 || absorber.alive[p] > 0.5) continue;
        is_stopped[p] = true;
        const Index second = absorber.locate(b, p, pair[0], pair[1]) > 0.5 ? 1 : 0;
        for (Index i = 0; i < places.rows(); ++i) places[i][p] = pair[second][i];
      }
    }
  }

  Matrix places;
  Matrix pair;
  std::vector<double> absorbed;
  std::array<bool, kLanes> is_stopped{};
};

}  // namespace

std::vector<int> kink_arguments(Equations& equations, const Inputs& inputs) {
  Graph& graph = equations.graph;
  const std::vector<bool> random = random_variables(equations, inputs);
  std::vector<int> arguments;
  for (const int id : graph.reachable(equations.roots())) {
    const Op op = graph[id].op;
    const bool is_extreme = op == Op::min || op == Op::max;
    if (!is_extreme && op != Op::abs && op != Op::sign && op != Op::step) continue;
    const int a = graph[id].terms[0].node;
    const int argument = is_extreme ? graph.add(a, graph[id].terms[1].node, -1.0) : a;
    if (std::ranges::any_of(graph.variables_in({argument}), [&](int i) { return random[i]; })) {
      arguments.push_back(argument);
    }
  }
  return arguments;
}

Scouting scout(const Setup& setup, const std::vector<double>& mesh,
               const std::vector<double>& times, Index paths, double heat, double most_work,
               const Cutting& cutting) {
  Equations equations = tidied(setup.equations);
  const std::vector<int> arguments = kink_arguments(equations, setup.inputs);
  const Splitting splitting(equations);
  const Starts starts(setup.inputs);
  const Index n = equations.size();
  const Index kinks = std::ssize(arguments);
  const Index noises = std::ssize(equations.noises);
  Walker walker(equations, splitting);
  std::optional<StiffSteps> stiff;
  if (cutting.substep > 0.0) stiff.emplace(equations, cutting, 0);
  Evaluator evaluate(equations.graph, equations.size(), arguments);
  Workers workers(1, setup.poll);
  Scouting result{
      std::vector<Matrix>(times.size(), Matrix(n + 2 * kinks, paths / kLanes * kLanes))};
  Matrix normals(noises, kLanes);
  Matrix extremes(2 * kinks, kLanes);
  Matrix& block = walker.block();
  Stopped stopped{block, Matrix(2, n), std::vector<double>(equations.absorbing())};
  if (Absorber* absorber = walker.absorber()) {
    absorber->listener = [&](const Absorber& each) { stopped.note(each); };
  }
  for (Index first = 0; first + kLanes <= paths; first += kLanes) {
    std::array<std::uint64_t, kLanes> keys{};
    for (Index p = 0; p < kLanes; ++p)
      keys[p] = hashed(std::bit_cast<std::uint64_t>(heat), first + p);
    // The inputs are stratified, which finds their tails with few paths.
    starts.stratify(first, heat, block, walker.alive().data());
    stopped.places = block;
    for (Index p = 0; p < kLanes; ++p) stopped.is_stopped[p] = walker.alive()[p] == 0.0;
    walker.begin(mesh[0]);
    if (stiff) stiff->begin(keys.data(), 1.0);
    std::fill_n(extremes[0], kinks * kLanes, std::numeric_limits<double>::infinity());
    std::fill_n(extremes[kinks], kinks * kLanes, -std::numeric_limits<double>::infinity());
    std::array<bool, kLanes> is_lost{};
    for (Index k = 0, stop = 0; stop < std::ssize(times); ++k) {
      if (k > 0) {
        for (Index j = 0; j < noises; ++j) fill_normals(keys.data(), k * noises + j, normals[j]);
        const double h = mesh[k] - mesh[k - 1];
        if (stiff) {
          stiff->step(walker, mesh[k - 1], h, normals.data(), heat);
          workers.charge(stiff->take_work());
        } else {
          walker.step(mesh[k - 1], h, normals.data(), k % 2 == 0, heat);
        }
      }
      const bool is_stop = mesh[k] >= times[stop];
      if (is_stop) walker.settle();
      // A lost path is put back at the start, so that it does not hold up the others.
      for (Index p = 0; p < kLanes && walker.runaway() >= 0; ++p) {
        bool is_bounded = true;
        for (Index i = 0; i < n; ++i) is_bounded = is_bounded && std::abs(block[i][p]) < 1e140;
        if (!is_bounded) starts.clear(block, p);
        is_lost[p] = is_lost[p] || (!is_bounded && !stopped.is_stopped[p]);
      }
      const double* values = evaluate(block.data(), kLanes, mesh[k]);
      for (Index i = 0; i < kinks * kLanes; ++i) {
        if (k > 0 && stopped.is_stopped[i % kLanes]) continue;
        extremes[0][i] = std::min(extremes[0][i], values[i]);
        extremes[kinks][i] = std::max(extremes[kinks][i], values[i]);
      }
      workers.charge(walker.take_work() + kLanes * evaluate.cost());
      if (workers.work() > most_work) return {{}, workers.work()};
      if (!is_stop) continue;
      Matrix& places = result.places[stop++];
      for (Index i = 0; i < places.rows(); ++i) {
        const double* row = i < n ? block[i] : extremes[i - n];
        for (Index p = 0; p < kLanes; ++p) {
          const double place = i < n && stopped.is_stopped[p] ? stopped.places[i][p] : row[p];
          places[i][first + p] = is_lost[p] ? std::nan("") : place;
        }
      }
    }
  }
  result.work = workers.work();
  for (const double sum : stopped.absorbed) {
    result.absorbed.push_back(sum / static_cast<double>(paths));
  }
  return result;
}

Matrix kink_sides(const Setup& setup, const LawData& law, double t) {
  Equations equations = tidied(setup.equations);
  const std::vector<int> arguments = kink_arguments(equations, setup.inputs);
  Matrix sides(2, std::ssize(arguments));
  for (Index k = 0; k < sides.columns(); ++k) {
    Rule rule;
    if (const auto* points = dynamic_cast<const PointLaw*>(&law)) {
      const Buffer values = points->values(equations.graph, arguments[k], t);
      rule = {{values.begin(), values.end()}, {points->weights().begin(), points->weights().end()}};
    } else {
      rule = law.rule(equations.graph, arguments[k], t, kChaosNodes);
    }
    for (std::size_t p = 0; p < rule.nodes.size(); ++p) {
      if (rule.nodes[p] != 0.0) sides[rule.nodes[p] > 0.0 ? 1 : 0][k] += rule.weights[p];
    }
  }
  return sides;
}

}  // namespace dgpc::detail
