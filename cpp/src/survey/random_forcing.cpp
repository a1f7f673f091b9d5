#include "survey/random_forcing.hpp"

#include <map>

#include "survey/passages.hpp"
#include "survey/starts.hpp"

namespace dgpc::detail {
namespace {

// This many values of the parameters are extremes, and as many again three times are spread evenly.
constexpr Index kCorners = 8;
constexpr Index kSamples = 4 * kCorners;
// If one value needs steps this many times longer than another, its pulse has left the horizon.
constexpr double kLostFactor = 16;
// A kink at a random time is smoothed over its window, which then takes this many steps.
constexpr double kStepsInWindow = 8;

// The parts of a field that depend on time and parameters alone, and mix the two in a function.
Field randomly_timed_parts(Graph& graph, const std::vector<int>& roots,
                           const std::vector<bool>& moving) {
  std::vector<bool> mixes(moving.size());
  const auto is_mixed = [&](int id) { return graph[id].timed && graph[id].random && !moving[id]; };
  const auto is_mixing_factor = [&](Term t) {
    return mixes[t.node] || (t.weight != 1.0 && is_mixed(t.node));
  };
  Field parts;
  const auto keep = [&](int id) { parts.push_back({count_of(parts), id}); };
  for (const int id : graph.reachable(roots)) {
    const Node node = graph[id];  // a copy: the graph grows below
    std::vector<Term> still = node.terms;
    std::erase_if(still, [&](Term t) { return moving[t.node]; });
    if (node.op == Op::product && std::ranges::any_of(still, is_mixing_factor)) {
      mixes[id] = !moving[id];
      if (moving[id]) keep(graph.product(still));
    } else if (node.op != Op::product) {
      mixes[id] = is_mixed(id) && node.op != Op::sum && node.op != Op::gate;
      for (const Term& term : still) {
        if (mixes[term.node] && moving[id]) keep(term.node);
        mixes[id] = mixes[id] || (mixes[term.node] && !moving[id]);
      }
    }
  }
  for (const int root : roots) {
    if (mixes[root]) keep(root);
  }
  return parts;
}

// Joins what the forcing needs at each value of the parameters.
class Envelope {
 public:
  explicit Envelope(const std::vector<double>& breaks)
      : certain_(breaks), span_{breaks.front(), breaks.back()} {}

  void add(const Forcing& forcing) {
    StepLimit finest{span_, span_.width()};
    for (const StepLimit& limit : forcing.limits) {
      StepLimit& level = levels_.try_emplace(std::ilogb(limit.step), limit).first->second;
      level.step = std::min(level.step, limit.step);
      level.times.include(limit.times.low);
      level.times.include(limit.times.high);
      if (limit.step < finest.step) finest = limit;
    }
    finest_.include(finest.step);
    // What is sharpest next to a certain time, as exp(-k t) is, stays there whatever k is.
    if (!is_near_certain(finest.times, 4 * finest.step))
      travelling_ = std::min(travelling_, finest.step);

    int count = 0;
    double gap = span_.width();
    for (std::size_t k = 1; k + 1 < forcing.breaks.size(); ++k) {
      const double t = forcing.breaks[k];
      if (is_near_certain({t, t}, 2 * time_resolution(t))) continue;
      if (count++ > 0) gap = std::min(gap, t - forcing.breaks[k - 1]);
      window_.include(t);
    }
    counts_.include(count);
    if (count > 1) gaps_.push_back(gap);
  }

  std::vector<StepLimit> limits() {
    std::vector<StepLimit> all;
    all.reserve(levels_.size() + 2);
    for (const auto& [exponent, limit] : levels_) all.push_back(limit);
    // A pulse or a kink that leaves the horizon for some values passes through the rest of it.
    if (finest_.high > kLostFactor * travelling_) all.push_back({span_, travelling_});
    if (counts_.high == 0) return all;
    const Interval window = counts_.width() > 0 ? span_ : window_;
    double step = window.width() / kStepsInWindow;
    if (!gaps_.empty()) {  // The median, since unrelated kinks come close by chance.
      std::ranges::sort(gaps_);
      step = std::min(step, gaps_[gaps_.size() / 2] / 2);
    }
    if (step > 0) all.push_back({window, step});
    return all;
  }

 private:
  [[nodiscard]] bool is_near_certain(Interval times, double reach) const {
    const auto next = std::ranges::lower_bound(certain_, times.low - reach);
    return next != certain_.end() && *next <= times.high + reach;
  }

  const std::vector<double>& certain_;
  Interval span_;
  std::map<int, StepLimit> levels_;       // by the binary exponent of the step
  Interval finest_{HUGE_VAL, -HUGE_VAL};  // over the values, of the shortest step of each
  double travelling_ = HUGE_VAL;          // the shortest step that is needed at a random time
  Interval window_{HUGE_VAL, -HUGE_VAL};  // of the random breaks
  Interval counts_{HUGE_VAL, -HUGE_VAL};  // of the random breaks at each value
  std::vector<double> gaps_;              // the shortest between them at each value
};

}  // namespace

std::vector<StepLimit> random_forcing(const Equations& equations, const Inputs& inputs,
                                      const std::vector<double>& breaks) {
  const std::vector<bool> moving = moving_nodes(equations);
  Equations parts = equations;
  parts.drift = randomly_timed_parts(parts.graph, nodes_of(equations.drift), moving);
  parts.noises = {randomly_timed_parts(parts.graph, equations.noise_roots(), moving)};
  if (parts.roots().empty()) return {};
  const Matrix corners = extreme_starts(inputs, parts.graph.variables_in(parts.roots()), kCorners);
  const Matrix others = stratified_starts(inputs, kSamples - kCorners);
  Envelope envelope(breaks);
  std::vector<double> values(equations.size());
  for (Index k = 0; k < kSamples; ++k) {
    for (int i = 0; i < equations.size(); ++i) {
      values[i] = k < kCorners ? corners[i][k] : others[i][k - kCorners];
    }
    Equations fixed = with_values(parts, values);
    envelope.add(read_forcing(fixed.graph, nodes_of(fixed.drift), fixed.noise_roots(),
                              {breaks.front(), breaks.back()}));
  }
  return envelope.limits();
}

}  // namespace dgpc::detail
