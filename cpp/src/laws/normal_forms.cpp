#include "laws/normal_forms.hpp"

#include <utility>

#include "graph/breaks.hpp"
#include "graph/derivative.hpp"

namespace dgpc::detail {
namespace {

enum class Reading : char { none, linear, curved };

// How each node reads the variables that vary within a component.
std::vector<Reading> readings(const Graph& graph, const MomentLayout& layout) {
  std::vector<Reading> result(graph.size(), Reading::none);
  for (int id = 0; id < graph.size(); ++id) {
    const Node& node = graph[id];
    if (node.op == Op::variable && layout.place[static_cast<int>(node.value)] >= 0) {
      result[id] = Reading::linear;
    }
    for (const auto& [operand, weight] : node.terms) {
      if (result[operand] == Reading::none) continue;
      const bool is_factor = node.op == Op::product && weight == 1.0 && result[id] == Reading::none;
      const bool keeps = node.op == Op::sum || is_factor;
      result[id] = std::max(result[id], keeps ? result[operand] : Reading::curved);
    }
  }
  return result;
}

// The largest linear parts of the expressions `open`.
void add_linear_parts(const Graph& graph, const std::vector<Reading>& reading,
                      std::vector<int> open, std::vector<int>& forms) {
  std::vector<bool> seen(graph.size());
  while (!open.empty()) {
    const int id = open.back();
    open.pop_back();
    if (seen[id] || reading[id] == Reading::none) continue;
    seen[id] = true;
    if (reading[id] == Reading::linear) {
      forms.push_back(id);
      continue;
    }
    for (const Term& term : graph[id].terms) open.push_back(term.node);
  }
}

}  // namespace

NormalForms::NormalForms(const Graph& graph, int root, const MomentLaw& law)
    : law_(law), graph_(graph), root_(root) {
  const std::vector<int> forms = find_forms();
  slopes_ = gradients(graph_, forms);
  for (Field& slope : slopes_) {
    std::erase_if(slope, [&](Component c) { return law.layout().place[c.variable] < 0; });
    evaluators_.emplace_back(graph_, law.size(), nodes_of(slope));
  }
}

std::vector<int> NormalForms::find_forms() {
  std::vector<int> arguments;
  for (const int id : graph_.reachable({root_})) {
    const Node node = graph_[id];  // a copy: the graph grows below
    if (node.op < Op::abs) continue;
    const int first = node.terms[0].node;
    const bool compares = node.op == Op::min || node.op == Op::max;
    arguments.push_back(compares ? graph_.add(first, node.terms[1].node, -1.0) : first);
    if (node.op == Op::atan2) arguments.push_back(node.terms[1].node);
  }
  arguments_ = arguments;
  const std::vector<Reading> reading = readings(graph_, law_.layout());
  std::vector<int> forms;
  add_linear_parts(graph_, reading, arguments, forms);
  kinked_forms_ = count_of(forms);
  add_linear_parts(graph_, reading, {root_}, forms);
  return forms;
}

NormalFrame NormalForms::frame(Index component, double t) {
  const int size = law_.size();
  NormalFrame frame;
  Matrix block(size, kLanes);
  for (int i = 0; i < size; ++i) {
    frame.centre.push_back(block[i][0] = law_.centres().points()[i][component]);
  }
  for (int k = 0; k < count_of(slopes_); ++k) {
    const double* values = evaluators_[k](block.data(), 1, t);
    const auto form = [&](const std::vector<double>& x) {
      double total = 0.0;
      for (Index j = 0; j < std::ssize(slopes_[k]); ++j) {
        total += values[j * kLanes] * x[slopes_[k][j].variable];
      }
      return total;
    };
    // The covariance of X with the form, less what the earlier directions explain.
    std::vector<double> direction(size);
    for (int i = 0; i < size; ++i) {
      for (Index j = 0; j < std::ssize(slopes_[k]); ++j) {
        direction[i] += values[j * kLanes] * law_.within(component, {i, slopes_[k][j].variable});
      }
    }
    const double variance = form(direction);
    for (const std::vector<double>& earlier : frame.directions) {
      const double share = form(earlier);
      for (int i = 0; i < size; ++i) direction[i] -= share * earlier[i];
    }
    if (const double left = form(direction); left > 1e-13 * variance && variance > 0.0) {
      scale(direction.data(), 1 / std::sqrt(left), size);
      frame.directions.push_back(std::move(direction));
    }
    if (k < kinked_forms_) frame.kinked = count_of(frame.directions);
  }
  if (component == 0) has_bare_kink_ = has_kink_between_components(frame, t);
  return frame;
}

bool NormalForms::has_kink_between_components(const NormalFrame& frame, double t) const {
  return std::ranges::any_of(arguments_, [&](int argument) {
    const auto varies = [&](int i) { return frame.kinked > 0 && law_.within(0, {i, i}) > 0.0; };
    if (std::ranges::any_of(graph_.variables_in({argument}), varies)) return false;
    const auto [least, most] = std::ranges::minmax(law_.centres().values(graph_, argument, t));
    return least < most;
  });
}

// The search for breaks works in time, so z_1 takes the place of time in a copy of the expression.
std::vector<double> NormalForms::breaks(const NormalFrame& frame, double t, double reach) const {
  if (frame.kinked == 0) return {-reach, reach};
  Graph line = graph_;
  std::vector<int> moved(line.size());
  for (const int id : graph_.reachable({root_})) {
    const Node& node = graph_[id];
    std::vector<Term> operands = node.terms;
    for (Term& operand : operands) operand.node = moved[operand.node];
    if (node.op == Op::variable) {
      const auto i = static_cast<int>(node.value);
      moved[id] = line.sum({{line.time(), frame.directions[0][i]}}, frame.centre[i]);
    } else if (node.op == Op::time) {
      moved[id] = line.constant(t);
    } else {
      moved[id] = operands.empty() ? id : line.with_operands(id, operands);
    }
  }
  // Every part is searched, since a factor in the other directions may vanish on this line.
  std::vector<int> parts;
  for (const int id : graph_.reachable({root_})) parts.push_back(moved[id]);
  return Breaks(line, {-reach, reach}).of(parts);
}

}  // namespace dgpc::detail
