#include "grid/grid_engine.hpp"

#include <cmath>
#include <map>
#include <utility>

#include "engine/tame.hpp"
#include "graph/derivative.hpp"
#include "graph/forcing.hpp"
#include "grid/line.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Each grid takes some tens of kilobytes and a millisecond.
constexpr double kMostGrids = 1e5;

// One value of all the variables but the state, whose law is then `start`.
struct Slice {
  double weight;
  std::vector<double> values;
  Rule start;
};

// A scalar source gets a rule, unless it is the first to feed the state alone.
std::vector<bool> ruled_sources(const Inputs& inputs, int state) {
  std::vector<bool> ruled;
  bool fed = false;
  for (const Source& source : inputs.sources) {
    const bool alone = std::ranges::all_of(
        source.loadings, [&](const Loading& loading) { return loading.variable == state; });
    ruled.push_back(source.law->size() == 1 && (!alone || fed));
    fed = fed || alone;
  }
  return ruled;
}

// The far tails of a scalar law may lie beyond an edge of the model, with no weight to speak of.
bool is_negligible(const PointLaw& law, Index point, double variance) {
  const double offset = law.points()[0][point] - law.mean(0);
  const double reach = 1 + offset * offset / variance;
  return law.size() == 1 && std::abs(law.weights()[point]) * std::pow(reach, 6) < 1e-25;
}

// What a source adds to the variables, with the points that differ only in the state kept together.
std::vector<Slice> slices_of(const Source& source, const PointLaw& law, int size, int state) {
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
    const double x = std::exchange(values[state], 0.0);
    const auto [at, fresh] = known.try_emplace(values, count_of(slices));
    if (fresh) slices.push_back({0.0, values, {}});
    Slice& slice = slices[at->second];
    slice.weight += law.weights()[p];
    slice.start.nodes.push_back(x);
    slice.start.weights.push_back(law.weights()[p]);
  }
  std::erase_if(slices, [](const Slice& slice) { return slice.weight == 0.0; });
  for (Slice& slice : slices) {
    for (double& weight : slice.start.weights) weight /= slice.weight;
  }
  return slices;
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
      for (int i = 0; i < count_of(a.start.nodes); ++i) {
        for (int j = 0; j < count_of(b.start.nodes); ++j) {
          both.start.nodes.push_back(a.start.nodes[i] + b.start.nodes[j]);
          both.start.weights.push_back(a.start.weights[i] * b.start.weights[j]);
        }
      }
    }
  }
  return result;
}

std::vector<Slice> all_slices(const Inputs& inputs, int state, const std::vector<int>& nodes) {
  std::vector<Slice> slices{{1.0, inputs.offset, {{inputs.offset[state]}, {1.0}}}};
  const std::vector<bool> ruled = ruled_sources(inputs, state);
  const int size = count_of(inputs.offset);
  for (int k = 0, used = 0; k < count_of(ruled); ++k) {
    const Source& source = inputs.sources[k];
    if (!ruled[k]) {
      slices = independent_sum(slices, slices_of(source, points_of(source), size, state));
      continue;
    }
    const Rule rule = tame_rule(source, nodes[std::min(used++, count_of(nodes) - 1)]);
    Matrix points(1, std::ssize(rule.nodes));
    std::ranges::copy(rule.nodes, points.data());
    const PointLaw law(std::move(points), {rule.weights.begin(), rule.weights.end()});
    slices = independent_sum(slices, slices_of(source, law, size, state));
  }
  return slices;
}

class GridEngine final : public Engine {
 public:
  GridEngine(const Setup& setup, const FokkerPlanck& method, int state)
      : Engine(setup),
        coefficients_(equations_, state, watch_.arguments()),
        accuracy_(method.resolution, method.moments),
        stepper_(coefficients_, accuracy_, workers_) {
    watch_.forgive_roots_in_noise();
    const LineTools tools{coefficients_, accuracy_, element_basis(method.resolution), stepper_,
                          workers_};
    for (Slice& slice : all_slices(setup.inputs, state, method.nodes)) {
      workers_.charge(2e4 + 60.0 * count_of(slice.start.nodes));
      lines_.emplace_back(tools, std::move(slice.start), Instant{time_, slice.values});
      weights_.push_back(slice.weight);
    }
  }

  void advance(double t) override {
    const bool timed = std::ranges::any_of(equations_.roots(),
                                           [&](int node) { return equations_.graph[node].timed; });
    for (Line& line : lines_) {
      if (std::isinf(t)) {
        line.settle();
        continue;
      }
      std::vector<double> known = line.now().values;
      known[coefficients_.state()] = NAN;
      for (const int i : coefficients_.companions()) known[i] = NAN;
      for (const double end :
           timed&& t > time_ ? landmarks(equations_, known, time_, t) : std::vector{t}) {
        line.advance(end, t);
      }
    }
    time_ = t;
    observe();
  }

  [[nodiscard]] LawPointer law() const override {
    std::vector<Rule> parts;
    Buffer weights;
    for (int k = 0; k < count_of(lines_); ++k) {
      parts.push_back(lines_[k].points());
      for (const double weight : parts.back().weights) weights.push_back(weights_[k] * weight);
    }
    Matrix points(equations_.size(), std::ssize(weights));
    Index from = 0;
    for (int k = 0; k < count_of(lines_); ++k) {
      for (int i = 0; i < equations_.size(); ++i) {
        std::fill_n(points[i] + from, parts[k].nodes.size(), lines_[k].now().values[i]);
      }
      std::ranges::copy(parts[k].nodes, points[coefficients_.state()] + from);
      from += std::ssize(parts[k].nodes);
    }
    return std::make_shared<PointLaw>(std::move(points), std::move(weights));
  }

  [[nodiscard]] double blind() const override {
    double worst = 0.0;
    for (const Line& line : lines_) worst = std::max(worst, line.lost());
    // Two resolutions can agree by luck, but hardly do better than their own tolerances.
    return worst + 2 * accuracy_.in_time;
  }

 private:
  // Shows the watch the law of each guarded argument.
  void observe() {
    const int guards = count_of(watch_.arguments());
    std::vector<std::vector<double>> values(guards);
    std::vector<double> weights;
    for (int k = 0; guards > 0 && k < count_of(lines_); ++k) {
      const Rule points = lines_[k].points();
      const Matrix rows = coefficients_.guarded(lines_[k].now(), points.nodes);
      for (int i = 0; i < count_of(points.nodes); ++i) {
        if (std::abs(points.weights[i]) < accuracy_.leak) continue;
        // A point mass on the edge of a domain is inside it.
        weights.push_back(weights_[k] * points.weights[i]);
        for (int g = 0; g < guards; ++g)
          values[g].push_back(rows[g][i] == 0.0 ? kDomainFloor : rows[g][i]);
      }
    }
    for (int g = 0; g < guards; ++g) {
      watch_.observe(g, values[g].data(), weights.data(), std::ssize(weights), time_);
    }
  }

  Coefficients coefficients_;
  Accuracy accuracy_;
  Extrapolation stepper_;
  std::vector<Line> lines_;
  std::vector<double> weights_;
};

// The variables that each jump reads.
std::vector<std::vector<int>> read_by_jumps(const Graph& graph, const std::vector<int>& roots) {
  std::vector<std::vector<int>> result;
  for (const int id : graph.reachable(roots)) {
    if (graph.jumps(id)) result.push_back(graph.variables_in({id}));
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

}  // namespace

GridFit grid_fit(const Equations& equations, const Inputs& inputs) {
  const Equations tidy = tidied(equations);
  const std::vector<bool> noisy = spread_randomness(tidy, std::vector<bool>(tidy.size()));
  GridFit fit;
  if (const auto count = std::ranges::count(noisy, true); count != 1) {
    fit.obstacle = "the noise reaches " + text(static_cast<double>(count)) + " states, and not one";
    return fit;
  }
  const int state = static_cast<int>(std::ranges::find(noisy, true) - noisy.begin());
  for (const Field& noise : tidy.stratonovich ? tidy.noises : std::vector<Field>{}) {
    for (const std::vector<int>& read : read_by_jumps(tidy.graph, nodes_of(noise))) {
      if (std::ranges::count(read, state) > 0) {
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
  for (const std::vector<int>& read : read_by_jumps(tidy.graph, tidy.roots())) {
    if (std::ranges::count(read, state) == 0 && std::ranges::any_of(read, is_companion)) {
      fit.obstacle = "a coefficient jumps with a state that the noise does not reach";
      return fit;
    }
  }
  if (has_bent_companion(tidy, inputs, state)) {
    fit.obstacle = "a state that the noise does not reach is random and has a nonlinear drift";
    return fit;
  }
  const std::vector<bool> ruled = ruled_sources(inputs, state);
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
      fit.groups *= std::ssize(slices_of(source, *law, tidy.size(), state));
    }
  }
  fit.state = state;
  return fit;
}

std::unique_ptr<Engine> make_grid_engine(const Setup& setup, const FokkerPlanck& method) {
  require_between("resolution", method.resolution, kFewestNodes, kMostNodes);
  require_between("moments", method.moments, 2, 12);
  if (method.nodes.empty()) throw ModelError("nodes is empty, but needs at least one number");
  for (const int nodes : method.nodes) require_between("nodes", nodes, 1, kMostGrids);
  const GridFit fit = grid_fit(setup.equations, setup.inputs);
  if (fit.state < 0) {
    throw ModelError("FokkerPlanck cannot solve this model, because " + fit.obstacle +
                     "; use another method");
  }
  return std::make_unique<GridEngine>(setup, method, fit.state);
}

}  // namespace dgpc::detail
