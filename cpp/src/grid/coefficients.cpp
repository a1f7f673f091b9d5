#include "grid/coefficients.hpp"

#include <cmath>
#include <numbers>
#include <set>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"

namespace dgpc::detail {
namespace {

// Adds functions whose changes of sign include all the zeros of `id` that its form shows.
void add_factors(const Graph& graph, int id, std::set<int>& found) {
  const Node& node = graph[id];
  // A schedule has the zeros of each of its branches.
  if (node.op == Op::gate && node.timed) add_factors(graph, node.terms.back().node, found);
  for (const Term& term : node.op == Op::sum ? node.terms : std::vector<Term>{}) {
    if (graph[term.node].op == Op::gate && graph[term.node].timed)
      add_factors(graph, term.node, found);
  }
  const bool scaled = node.op == Op::sum && node.terms.size() == 1 && node.value == 0.0;
  if (!scaled && node.op != Op::product && node.op != Op::abs) {
    found.insert(id);
    return;
  }
  for (const Term& term : node.terms) add_factors(graph, term.node, found);
}

// From one lane of the drift and the noise coefficients. They are squared here, because the graph
// would turn sqrt(x)^2 into x, which can be negative.
Local local_in(const double* lane, int noises) {
  Local local{lane[0], 0.0};
  for (int j = 1; j <= noises; ++j) local.diffusion += 0.5 * lane[j * kLanes] * lane[j * kLanes];
  // Roots clamp their argument just above zero, where they should give no noise at all.
  if (local.diffusion < 1e10 * kDomainFloor) local.diffusion = 0.0;
  return local;
}

}  // namespace

std::set<int> switches_in(Graph& graph, const std::vector<int>& roots, bool only_kinks) {
  std::set<int> found;
  for (const int id : graph.reachable(roots)) {
    const Node node = graph[id];
    if (!node.random || node.terms.empty() || node.op == Op::sum) continue;
    if (only_kinks && node.op < Op::abs) continue;
    const int argument = node.terms.front().node;
    if (node.op == Op::product) {
      for (const auto& [base, exponent] : node.terms) {
        if (exponent < 0 || !is_whole(exponent)) add_factors(graph, base, found);
      }
    } else if (node.op == Op::min || node.op == Op::max) {
      found.insert(graph.add(argument, node.terms.back().node, -1.0));
    } else if (node.op == Op::floor) {
      found.insert(graph.function(Op::sin, graph.scaled(argument, std::numbers::pi)));
    } else if (node.op != Op::sin && node.op != Op::cos && node.op != Op::gate) {
      add_factors(graph, argument, found);
    }
  }
  return found;
}

struct Coefficients::Nodes {
  int state;
  bool autonomous;
  bool is_stepwise;
  std::vector<int> local;
  std::vector<int> path;
  std::vector<int> rates;
  std::vector<int> switches;
  std::vector<int> companions;
};

Coefficients::Nodes Coefficients::read(Equations& equations, int state) {
  Graph& graph = equations.graph;
  const int n = equations.size();
  Nodes nodes{state, true, true, {}, {}, {}, {}, {}};
  nodes.path = dense(converted_drift(equations, std::vector(equations.noises.size(), true)), n);
  std::vector<int> roots{nodes.path[state]};
  std::set<int> switches;
  for (const Field& noise : equations.noises) {
    roots.push_back(dense(noise, n)[state]);
    add_factors(graph, roots.back(), switches);
  }
  nodes.local = roots;
  for (int i = 0; i < n; ++i) {
    nodes.rates.push_back(derivatives_along(graph, {{i, Graph::kOne}}, {nodes.path[i]})[0]);
    if (i != state && nodes.path[i] != Graph::kZero) nodes.companions.push_back(i);
  }
  const auto changes = [&](int node) {
    const std::vector<int> read = graph.variables_in({node});
    return graph[node].timed || std::ranges::find_first_of(read, nodes.companions) != read.end();
  };
  nodes.autonomous = std::ranges::none_of(roots, changes);
  const auto wanders = [&](int id) { return graph.jumps(id) && graph[id].random && changes(id); };
  const std::vector<int> read = graph.variables_in(roots);
  nodes.is_stepwise =
      std::ranges::find_first_of(read, nodes.companions) == read.end() &&
      std::ranges::none_of(graph.reachable(roots), wanders) &&
      std::ranges::count(rates_along(graph, {}, roots), Graph::kZero) == std::ssize(roots);
  switches.merge(switches_in(graph, roots));
  for (const int node : switches) {
    if (std::ranges::count(graph.variables_in({node}), state) > 0 && !changes(node)) {
      nodes.switches.push_back(node);
    }
  }
  return nodes;
}

Coefficients::Coefficients(Equations& equations, int state, const std::vector<int>& guarded)
    : Coefficients(equations, read(equations, state), guarded) {}

Coefficients::Coefficients(const Equations& equations, const Nodes& nodes,
                           const std::vector<int>& guarded)
    : state_(nodes.state),
      autonomous_(nodes.autonomous),
      is_stepwise_(nodes.is_stepwise),
      noise_count_(count_of(equations.noises)),
      switch_count_(count_of(nodes.switches)),
      guard_count_(count_of(guarded)),
      companions_(nodes.companions),
      local_(equations.graph, equations.size(), nodes.local),
      path_(equations.graph, equations.size(), nodes.path),
      rates_(equations.graph, equations.size(), nodes.rates),
      switches_(equations.graph, equations.size(), nodes.switches),
      guarded_(equations.graph, equations.size(), guarded),
      walls_(equations),
      block_(equations.size(), kLanes) {}

const double* Coefficients::run(Evaluator& evaluator, const Instant& when, const double* x,
                                Index lanes) {
  for (Index i = 0; i < block_.rows(); ++i) std::fill_n(block_[i], padded(lanes), when.values[i]);
  std::copy_n(x, lanes, block_[state_]);
  return evaluator(block_.data(), lanes, when.time);
}

void Coefficients::evaluate(const Instant& when, const std::vector<double>& x,
                            std::vector<Local>& result) {
  result.resize(x.size());
  for (Index from = 0; from < std::ssize(x); from += kLanes) {
    const Index lanes = std::min(kLanes, std::ssize(x) - from);
    const double* rows = run(local_, when, &x[from], lanes);
    for (Index i = 0; i < lanes; ++i) result[from + i] = local_in(rows + i, noise_count_);
  }
}

Local Coefficients::at(const Instant& when, double x) {
  const double* rows = run(local_, when, &x, 1);
  return local_in(rows, noise_count_);
}

Matrix Coefficients::guarded(const Instant& when, const std::vector<double>& x) {
  Matrix result(guard_count_, std::ssize(x));
  for (Index from = 0; from < std::ssize(x); from += kLanes) {
    const Index lanes = std::min(kLanes, std::ssize(x) - from);
    const double* rows = run(guarded_, when, &x[from], lanes);
    for (int k = 0; k < guard_count_; ++k) std::copy_n(rows + k * kLanes, lanes, result[k] + from);
  }
  return result;
}

std::vector<double> Coefficients::rates(const Instant& when) {
  const double* rows = run(rates_, when, &when.values[state_], 1);
  std::vector<double> result(when.values.size());
  for (int i = 0; i < count_of(result); ++i) {
    if (std::abs(rows[i * kLanes]) < kClampedRate) result[i] = rows[i * kLanes];
  }
  return result;
}

void Coefficients::follow(Instant& when, double time, double h, const std::vector<double>& rates,
                          bool with_state) {
  when.time = time;
  if (!with_state && companions_.empty()) return;
  const double* rows = run(path_, when, &when.values[state_], 1);
  const auto move = [&](int i) {
    when.values[i] += h * rows[i * kLanes] / (1 - h * std::min(rates[i], 0.0));
  };
  std::ranges::for_each(companions_, move);
  if (with_state) move(state_);
}

void Coefficients::polish(Instant& when, double before, double h) {
  double& x = when.values[state_];
  for (int i = 0; i < 6; ++i) {
    const double residual = before + h * at(when, x).drift - x;
    if (!(std::abs(residual) > 1e-15 * std::abs(x))) return;
    const double rate = run(rates_, when, &x, 1)[state_ * kLanes];
    if (!(h * rate < 0.7)) return;
    x += residual / (1 - h * rate);
  }
}

double Coefficients::crossing(const Instant& when, int which, double low, double high) {
  const auto value = [&](double x) { return run(switches_, when, &x, 1)[which * kLanes]; };
  if (low <= 0.0 && high >= 0.0 && value(0.0) == 0.0) return 0.0;
  if (value(low) == 0.0) return low;
  const bool positive = value(low) > 0.0;
  for (int i = 0; i < 200; ++i) {
    const double middle = 0.5 * (low + high);
    if (middle <= low || middle >= high) break;
    const double there = value(middle);
    if (there == 0.0) return middle;
    ((there > 0.0) == positive ? low : high) = middle;
  }
  return high;
}

std::vector<double> Coefficients::seams(const Instant& when, double low, double high) {
  std::vector<double> found;
  if (switch_count_ == 0) return found;
  std::array<double, kLanes> x{};
  for (Index i = 0; i < kLanes; ++i) x[i] = std::lerp(low, high, i / (kLanes - 1.0));
  const double* rows = run(switches_, when, x.data(), kLanes);
  const std::vector<double> values(rows, rows + switch_count_ * kLanes);
  for (int k = 0; k < switch_count_; ++k) {
    const double* f = &values[k * kLanes];
    for (Index i = 0; i + 1 < kLanes; ++i) {
      if ((f[i] > 0) != (f[i + 1] > 0) || (f[i] < 0) != (f[i + 1] < 0)) {
        found.push_back(f[i + 1] == 0.0 ? x[i + 1] : crossing(when, k, x[i], x[i + 1]));
      }
    }
  }
  std::ranges::sort(found);
  const auto same = [](double a, double b) { return b - a <= 1e-13 * std::abs(a); };
  found.erase(std::ranges::unique(found, same).begin(), found.end());
  return found;
}

bool Coefficients::has_seam(const Instant& when, double x) {
  const double slack = 1e-12 * std::abs(x) + 1e-90;
  return !seams(when, x - slack, x + slack).empty();
}

double Coefficients::barrier(const Instant& when, double from, double to) {
  const double past = to + 1e-9 * (to - from);
  std::vector<double> found = seams(when, std::min(from, past), std::max(from, past));
  if (to < from) std::ranges::reverse(found);
  for (const double seam : found) {
    if (seam != from && end_at(when, seam, from - seam).kind != EndKind::open) return seam;
  }
  return to;
}

// Two points very near a seam give the powers of the distance d in D and in the drift.
struct Coefficients::Approach {
  Local near;
  double d;
  double power;
  double push;  // the drift away from the seam
  bool drift_dies;
};

Coefficients::Approach Coefficients::approach(const Instant& when, double seam, double reach) {
  const double inward = reach > 0 ? 1.0 : -1.0;
  const double d = std::max(1e-8 * std::abs(reach), 1e-11 * std::abs(seam));
  const Local near = at(when, seam + inward * d);
  const Local far = at(when, seam + inward * 4 * d);
  return {near, d, std::log(far.diffusion / near.diffusion) / std::log(4.0), inward * near.drift,
          std::abs(near.drift) <= 0.95 * std::abs(far.drift)};
}

End Coefficients::end_at(const Instant& when, const Wall& wall, double reach) {
  End end{wall.absorbs ? EndKind::absorbing : EndKind::reflecting,
          0.0,
          true,
          false,
          true,
          wall.absorbs};
  if (wall.moves || !has_seam(when, wall.level)) return end;
  const auto [near, d, power, push, drift_dies] = approach(when, wall.level, reach);
  if (!(near.diffusion > 0.0)) return end;
  const bool is_repelled = push * d > (1 - 1e-7) * near.diffusion;
  if (power < 0.02 && !is_repelled) return end;
  const bool arrives = !is_repelled && (power < 1.95 || !drift_dies);
  if (!arrives || (!wall.absorbs && push > 0.0 && !drift_dies)) {
    end = end_at(when, wall.level, reach);
    end.walled = true;
    return end;
  }
  end.reached = true;
  // A noise that dies as fast as a root cannot lift a reflected path off the wall again.
  if (power > 0.98) end.kind = EndKind::absorbing;
  return end;
}

End Coefficients::end_at(const Instant& when, double seam, double reach) {
  const auto [near, d, power, push, drift_dies] = approach(when, seam, reach);
  End end{EndKind::open, 0.0, true, power < 1.95};
  if (near.diffusion > 0.0 && power < 0.02) {
    // With live noise, only a drift of D / d or more keeps paths away, as in a Bessel process.
    if (push * d > 0.999 * near.diffusion) end.kind = EndKind::reflecting;
  } else if (drift_dies) {
    const bool arrives = end.reached && push * d < 0.999 * near.diffusion;
    end.kind = arrives ? EndKind::absorbing : EndKind::natural;
  } else if (push > 0.0) {
    end.kind = EndKind::natural;
  }
  return end;
}

}  // namespace dgpc::detail
