#include "plane/payoffs.hpp"

#include <cmath>
#include <numeric>
#include <optional>

#include "dgpc/errors.hpp"
#include "graph/derivative.hpp"

namespace dgpc::detail::plane {
namespace {

// A place with less weight than this may lie outside the domain of an expression.
constexpr double kNoWeight = 1e-10;

// The label also changes where the argument of a switch turns round. A range that is narrower than
// a cell, such as (x - 1)^2 < 1e-6, is then found by the search for that turn.
int label_of(Graph& graph, int root, States states) {
  std::vector<int> switches = switches_of(graph, root);
  for (const int id : std::vector(switches)) {
    for (const int state : states) {
      const int argument = graph[id].terms[0].node;
      const int slope = derivatives_along(graph, {{state, Graph::kOne}}, {argument})[0];
      if (graph[slope].random) switches.push_back(graph.function(Op::step, slope));
    }
  }
  std::vector<Term> terms;
  terms.reserve(switches.size());
  for (const int id : switches) terms.push_back({id, std::cbrt(2.5 + count_of(terms))});
  return graph.sum(terms);
}

std::array<bool, 2> read_by(const Graph& graph, int root, States states) {
  const std::vector<int> read = graph.variables_in({root});
  return {std::ranges::count(read, states[0]) > 0, std::ranges::count(read, states[1]) > 0};
}

std::vector<Pair> line_at(int axis, const std::vector<double>& places, double other) {
  std::vector<Pair> line;
  line.reserve(places.size());
  for (const double x : places) line.push_back(pair_of(axis, x, other));
  return line;
}

std::vector<double> places_of(const std::vector<Break>& breaks) {
  std::vector<double> places;
  places.reserve(breaks.size());
  for (const Break& each : breaks) places.push_back(each.place);
  return places;
}

}  // namespace

std::vector<int> switches_of(Graph& graph, int root) {
  std::vector<int> switches;
  for (const int id : graph.reachable({root})) {
    const Node node = graph[id];
    // The condition of a gate is made of other switches.
    if (node.op < Op::abs || node.op == Op::gate || !node.random) continue;
    const int first = node.terms[0].node;
    if (node.op == Op::floor) {
      switches.push_back(id);
    } else if (node.op == Op::table) {
      Table rows = *graph.table(static_cast<int>(node.value));
      std::iota(rows.values.begin(), rows.values.end(), 1.0);
      rows.held = true;
      const double start = rows.times.front();
      switches.push_back(graph.look_up(graph.add_table(std::move(rows)), first));
      switches.push_back(graph.function(Op::step, graph.sum({{first, 1.0}}, -start)));
    } else {
      const bool compares = node.op == Op::min || node.op == Op::max;
      const int argument = compares ? graph.add(first, node.terms[1].node, -1.0) : first;
      switches.push_back(graph.function(Op::step, argument));
    }
  }
  std::erase_if(switches, [&](int id) { return !graph[id].random || graph[id].terms.empty(); });
  return switches;
}

Payoffs::Payoffs(Equations& equations, Block& block) : block_(block) {
  Graph& graph = equations.graph;
  payoffs_.reserve(equations.watched.size());
  for (const int root : equations.watched) {
    const int label = label_of(graph, root, block.states());
    payoffs_.push_back({{equations, {root}},
                        {equations, {label}},
                        read_by(graph, root, block.states()),
                        read_by(graph, label, block.states())});
    is_timed_ = is_timed_ || graph[root].timed;
  }
}

bool Payoffs::breaks_along(int axis) const {
  return std::ranges::any_of(payoffs_, [&](const Payoff& p) { return p.switches[axis]; });
}

std::vector<Break> Payoffs::find(Payoff& payoff, int axis, const std::vector<double>& places,
                                 double other, double t, double precision) {
  if (!payoff.switches[axis]) return {};
  const Labeller labels = [&](const std::vector<double>& at) {
    const Matrix row = block_.run(payoff.label, line_at(axis, at, other), t);
    std::vector<double> result(row.data(), row.data() + row.size());
    std::ranges::replace_if(result, [](double label) { return std::isnan(label); }, HUGE_VAL);
    return result;
  };
  return breaks_of(places, labels, 32, precision);
}

std::vector<double> Payoffs::breaks_on(int axis, const std::vector<double>& places, double other,
                                       double t) {
  std::vector<double> all;
  for (Payoff& payoff : payoffs_) {
    for (const Break& each : find(payoff, axis, places, other, t, 1e-6)) all.push_back(each.place);
  }
  return all;
}

// The axis whose lines cross the kinks most steeply, and so most often.
int Payoffs::crossing_axis(Payoff& payoff, const Layout& layout, double t) {
  const auto counts = [&](int a) { return payoff.switches[a] && layout.axes[a].is_smooth; };
  if (!counts(0) || !counts(1)) return counts(1) || (!counts(0) && !payoff.reads[0]) ? 1 : 0;
  const Matrix labels = block_.run(payoff.label, layout.places(), t);
  const Index length = layout.axes[1].size();
  int balance = 0;
  for (Index p = length; p < labels.size(); ++p) {
    if (p % length == 0) continue;
    balance += labels[0][p] != labels[0][p - 1] ? 1 : 0;
    balance -= labels[0][p] != labels[0][p - length] ? 1 : 0;
  }
  return balance > 0 ? 1 : 0;
}

Smoothing Payoffs::across_lines(Payoff& payoff, const Layout& layout, int inner, double t) {
  const Nodes& outer = layout.axes[1 - inner];
  if (!payoff.switches[1 - inner] || !outer.is_smooth) return {outer, {}};
  const std::vector<double> line = inner_nodes(layout.axes[inner]);
  const Labeller orders = [&](const std::vector<double>& others) {
    std::vector<double> result;
    for (const double other : others) {
      double order = *block_.run(payoff.label, {pair_of(inner, line[0], other)}, t).data();
      // Places that sample no density are told apart by their own labels alone.
      const bool is_smooth = layout.axes[inner].is_smooth;
      for (const Break& each : find(payoff, inner, line, other, t, is_smooth ? 1e-5 : 1.0)) {
        order = 0.7 * order + each.label + (is_smooth ? 0.0 : each.place);
      }
      result.push_back(std::isnan(order) ? HUGE_VAL : order);
    }
    return result;
  };
  return {outer, places_of(breaks_of(inner_nodes(outer), orders, 2, 1e-8)), true};
}

void Payoffs::fill(Payoff& payoff, const Layout& layout, double t, Strided<double> rows) {
  const auto note = [&](Index place, double weight, Pair value) {
    rows.data[place] += weight * value[0];
    rows.data[rows.stride + place] += weight * value[1];
  };
  if (!layout.is_grid) {
    const Matrix row = block_.run(payoff.value, layout.places(), t);
    for (Index p = 0; p < row.size(); ++p) note(p, 1.0, {row[0][p], std::abs(row[0][p])});
    return;
  }
  const int inner = crossing_axis(payoff, layout, t);
  const Nodes& nodes = layout.axes[inner];
  const std::vector<double> line = inner_nodes(nodes);
  const Smoothing outer = across_lines(payoff, layout, inner, t);
  std::vector<std::vector<Pair>> lines(outer.samples.size());
  std::optional<Smoothing> rule;
  const Index length = layout.axes[1].size();
  for (const auto& [node, own_sample, weight] : outer.entries) {
    const int sample = payoff.reads[1 - inner] ? own_sample : 0;
    if (lines[sample].empty()) {
      const double other = outer.samples[sample];
      if (!rule || payoff.switches[1 - inner]) {
        const bool is_searched = nodes.is_smooth;
        rule.emplace(nodes, is_searched ? places_of(find(payoff, inner, line, other, t, 1e-10))
                                        : std::vector<double>{});
        block_.workers().charge(5.0 * count_of(rule->entries));
      }
      const Matrix row = block_.run(payoff.value, line_at(inner, rule->samples, other), t);
      lines[sample].resize(nodes.size());
      for (const Smoothing::Entry& entry : rule->entries) {
        lines[sample][entry.node][0] += entry.weight * row[0][entry.sample];
        lines[sample][entry.node][1] += entry.weight * std::abs(row[0][entry.sample]);
      }
    }
    for (Index i = 0; i < nodes.size(); ++i) {
      note(inner == 0 ? i * length + node : node * length + i, weight, lines[sample][i]);
    }
  }
  block_.workers().charge(2.0 * count_of(outer.entries) * nodes.size());
}

const Matrix& Payoffs::values(const Layout& layout, double t) {
  Matrix& rows = is_timed_ ? latest_ : layout.payoffs;
  if (!is_timed_ && rows.rows() > 0) return rows;
  const Index count = Index{layout.axes[0].size()} * (layout.is_grid ? layout.axes[1].size() : 1);
  rows.zero(Index{2} * size(), count);
  for (int k = 0; k < size(); ++k) fill(payoffs_[k], layout, t, rows.out(Index{2} * k));
  return rows;
}

std::vector<double> Payoffs::sums(const Patches& patches, double t) {
  std::vector<double> result(payoffs_.size() * Tally::kSums);
  for (const Patch& patch : payoffs_.empty() ? Patches{} : patches) {
    const Matrix& rows = values(*patch.layout, t);
    block_.workers().charge(Workers::kStreamCost * static_cast<double>(rows.size()));
    for (Index row = 0; row < rows.rows(); ++row) {
      double sum = kernels().dot(rows[row], patch.weights.data(), rows.columns());
      if (!std::isfinite(sum)) {
        sum = 0.0;
        for (Index p = 0; p < rows.columns(); ++p) {
          const double weight = patch.weights[p];
          if (std::isfinite(rows[row][p]) || std::abs(weight) > kNoWeight) {
            sum += weight * rows[row][p];
          }
        }
      }
      if (!std::isfinite(sum)) {
        throw SolverError("an expression in expect is not finite at some nodes of the grid");
      }
      result[row / 2 * Tally::kSums + row % 2 + (patch.fate == kAlive ? 0 : 2)] += sum;
    }
  }
  // Rounding and ripples must not leave E|f| below |E f|.
  for (int k = 0; k < count_of(result); k += 2) {
    result[k + 1] = std::max(std::abs(result[k + 1]), std::abs(result[k]));
  }
  return result;
}

}  // namespace dgpc::detail::plane
