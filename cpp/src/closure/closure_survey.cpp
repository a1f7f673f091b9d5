// Finds whether the moments of a model close, what a node costs, and how many nodes to start from.
//
// Rules with few nodes can all miss a narrow feature, such as a dose at a random time, and then
// agree with each other. So each axis starts from a rule that integrates the coefficients of the
// equations about as the source's own fine points do.
#include <set>

#include "closure/closure.hpp"
#include "closure/propagator.hpp"
#include "engine/tame.hpp"
#include "graph/forcing.hpp"

namespace dgpc::detail {
namespace {

constexpr int kMostFirstNodes = 600;
// How closely a rule must give the mean of a coefficient, in units of its deviation, and its
// variance. The second keeps a rule from passing by symmetry.
constexpr double kMeanMiss = 1e-3;
constexpr double kVarianceMiss = 0.1;
// The square of a forcing oscillates twice as fast, and the variance of the answer follows it.
constexpr double kForcingVarianceMiss = 1e-3;
// A kink with less than this probability on one side is beyond every tolerance.
constexpr double kUnreached = 1e-30;

// Evaluates functions along one axis, with the other axes at typical values.
class AxisScan {
 public:
  AxisScan(const Graph& graph, const MomentStart& start, int axis, const std::vector<int>& roots)
      : source_(start.axes()[axis]),
        base_(start.means(start.typical(axis, 0.0), false)),
        evaluate_(graph, count_of(base_), roots),
        roots_(count_of(roots)) {}

  // A row for each function, and a column for each of `at`.
  const Matrix& operator()(const std::vector<double>& at, double t) {
    Matrix block(std::ssize(base_), kLanes);
    values_.reshape(roots_, std::ssize(at));
    for (Index from = 0; from < std::ssize(at); from += kLanes) {
      const Index lanes = std::min(kLanes, std::ssize(at) - from);
      for (Index i = 0; i < block.rows(); ++i) std::fill_n(block[i], lanes, base_[i]);
      for (const Loading& loading : source_.loadings) {
        for (Index p = 0; p < lanes; ++p)
          block[loading.variable][p] += loading.weight * at[from + p];
      }
      const double* result = evaluate_(block.data(), lanes, t);
      for (Index r = 0; r < roots_; ++r) std::copy_n(result + r * kLanes, lanes, values_[r] + from);
    }
    return values_;
  }

 private:
  const Source& source_;
  std::vector<double> base_;
  Evaluator evaluate_;
  int roots_;
  Matrix values_;
};

// A node that changes where this one has a kink or a jump, or -1 if it has none.
int branch_of(Graph& graph, int id) {
  const Node node = graph[id];
  if (node.terms.empty()) return -1;
  const int a = node.terms.front().node;
  switch (node.op) {
    case Op::min:
    case Op::max:
      return graph.function(Op::step, graph.add(a, node.terms.back().node, -1.0));
    case Op::abs:
    case Op::sign:
    case Op::step:
    case Op::atan2:
      return graph.function(Op::step, a);
    case Op::floor:
      return id;
    case Op::table:
      return a;
    default:
      return -1;
  }
}

struct Spread {
  double mean = 0.0;
  double variance = 0.0;
};

// Values that overflow in a far tail are left to the engine.
Spread spread_of(const double* values, const std::vector<double>& weights) {
  Spread result;
  for (std::size_t p = 0; p < weights.size(); ++p) {
    if (weights[p] > kUnreached) result.mean += weights[p] * values[p];
  }
  for (std::size_t p = 0; p < weights.size(); ++p) {
    if (weights[p] > kUnreached)
      result.variance += weights[p] * std::pow(values[p] - result.mean, 2);
  }
  return result;
}

int fewest_nodes(PolynomialForm& form, const MomentStart& start, int axis,
                 std::vector<double> times) {
  std::set<int> moved;  // the nodes that depend on the axis
  std::vector<int> branches;
  for (const int id : form.graph.reachable(form.coefficients)) {
    const Node& node = form.graph[id];
    const auto is_loaded = [&](const Loading& l) {
      return node.op == Op::variable && l.variable == node.value;
    };
    if (std::ranges::none_of(start.axes()[axis].loadings, is_loaded) &&
        std::ranges::none_of(node.terms, [&](Term t) { return moved.contains(t.node); })) {
      continue;
    }
    moved.insert(id);
    if (const int branch = branch_of(form.graph, id); branch >= 0) branches.push_back(branch);
  }
  std::vector<int> roots;
  std::ranges::copy_if(form.coefficients, std::back_inserter(roots),
                       [&](int id) { return moved.contains(id); });
  if (roots.empty()) return 1;
  if (std::ranges::none_of(roots, [&](int id) { return form.graph[id].timed; })) times.resize(1);

  const SortedLaw law(start.axes()[axis]);
  // A rule is exact once it has all the atoms of a discrete law.
  const int at_most = law.count() < kMostFirstNodes / 2 ? static_cast<int>(law.count()) : 0;
  AxisScan scan_branches(form.graph, start, axis, branches);
  AxisScan scan(form.graph, start, axis, roots);
  std::vector<Spread> truths;
  std::vector<double> largest(roots.size());
  for (const double t : times) {
    const Matrix& sides = scan_branches(branches.empty() ? std::vector<double>() : law.values, t);
    for (Index r = 0; r < sides.rows(); ++r) {
      std::set<double> seen;
      for (Index p = 0; p < law.count(); ++p) {
        if (law.weights[p] > kUnreached) seen.insert(sides[r][p]);
        if (seen.size() > 1) return at_most;
      }
    }
    const Matrix& values = scan(law.values, t);
    for (Index r = 0; r < values.rows(); ++r) {
      const Spread& truth = truths.emplace_back(spread_of(values[r], law.weights));
      largest[r] = std::fmax(largest[r], truth.variance + 1e-18 * truth.mean * truth.mean);
    }
  }
  const auto follows = [&](const Rule& rule) {
    const Spread* truth = truths.data();
    for (const double t : times) {
      const Matrix& values = scan(rule.nodes, t);
      for (Index r = 0; r < values.rows(); ++r, ++truth) {
        const Spread found = spread_of(values[r], rule.weights);
        const double miss = form.graph[roots[r]].timed ? kForcingVarianceMiss : kVarianceMiss;
        if (std::abs(found.mean - truth->mean) > kMeanMiss * std::sqrt(largest[r]) ||
            std::abs(found.variance - truth->variance) > miss * largest[r]) {
          return false;
        }
      }
    }
    return true;
  };
  for (int nodes = 2; nodes <= kMostFirstNodes; nodes += 1 + nodes / 3) {
    if (follows(tame_rule(start.axes()[axis], nodes))) return nodes;
  }
  return at_most;
}

}  // namespace

ClosureSurvey survey_closure(const Setup& setup, int order, const std::vector<double>& times) {
  const Equations equations = tidied(setup.equations);
  const MomentStart start(equations, setup.inputs);
  const double from = setup.inputs.time;
  ClosureSurvey result;
  try {
    MomentSystem system(equations, start, order);
    // Halfway is clear of a singularity at the start.
    NodeState node = Propagator(system).begin(start, start.typical(), 0.5 * (from + times.back()));
    const double span = std::max(times.back() - from, 1e-300);
    const double marks =
        system.is_timed ? count_of(landmarks(equations, node.known, from, from + span)) : 0;
    const double fixed = count_of(start.rule({1}, 1e6).nodes);
    const double n = static_cast<double>(std::ranges::count(system.form.varying, true));
    const double rows = system.lyapunov ? n * n / 2 : system.moments.matrix.size();
    result.cost = fixed * system.cost(node.coefficients.data(), span, count_of(times), marks);
    result.bytes = fixed * 16.0 * (rows + equations.size() + 1) * count_of(times);
    std::vector<double> all = times;
    all.push_back(from + 1e-9 * span);
    for (int axis = 0; axis < count_of(start.axes()); ++axis) {
      result.fewest_nodes.push_back(fewest_nodes(system.form, start, axis, all));
    }
    result.closes = std::isfinite(result.cost);
  } catch (const ModelError&) {
    return {};
  } catch (const SolverError&) {
    return {};
  }
  return result;
}

}  // namespace dgpc::detail
