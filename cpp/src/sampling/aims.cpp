#include "sampling/aims.hpp"

#include <numbers>

#include "graph/derivative.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

// With more states than this, the trial paths are too few to ask about each by itself.
constexpr int kMostAskedAlone = 16;

// A jump has no gradient, so its argument stands for it.
std::vector<int> watched_parts(Equations& equations) {
  Graph& graph = equations.graph;
  std::vector<int> parts;
  for (const int id : graph.reachable(equations.watched)) {
    if (graph[id].op < Op::abs || graph[id].op > Op::floor || !graph[id].random) continue;
    const int first = graph[id].terms[0].node;
    parts.push_back(is_binary(graph[id].op) ? graph.add(first, graph[id].terms[1].node, -1)
                                            : first);
  }
  parts.insert(parts.end(), equations.watched.begin(), equations.watched.end());
  return parts;
}

std::vector<Field> watched_gradients(Equations& equations) {
  std::vector<Field> all = gradients(equations.graph, watched_parts(equations));
  std::erase_if(all, [](const Field& gradient) { return gradient.empty(); });
  return all;
}

std::vector<int> all_nodes(const std::vector<Field>& fields) {
  std::vector<int> nodes;
  for (const Field& field : fields) std::ranges::copy(nodes_of(field), std::back_inserter(nodes));
  return nodes;
}

std::vector<int> states_with_noise(const Equations& equations) {
  const std::vector<bool> noisy = spread_randomness(equations, std::vector<bool>(equations.size()));
  std::vector<int> states;
  for (int i = 0; i < equations.size(); ++i) {
    if (noisy[i]) states.push_back(i);
  }
  return states;
}

// The k-th of a sequence that begins at the last of `count` places and fills them evenly.
Index evenly(Index k, Index count) {
  if (count <= 8) return count - 1 - k % count;
  const double share = std::fmod(static_cast<double>(k) * std::numbers::phi, 1.0);
  return count - 1 - static_cast<Index>(share * static_cast<double>(count));
}

}  // namespace

Aims::Aims(Equations& equations, const std::vector<Index>& stops)
    : gradients_(watched_gradients(equations)),
      evaluate_(equations.graph, equations.size(), all_nodes(gradients_)) {
  const std::vector<int> states = states_with_noise(equations);
  const int choices = count_of(states) <= kMostAskedAlone ? count_of(states) : 0;
  const int exits = equations.absorbing();
  const int parts = count_of(gradients_);
  const Index first = stops.size() > 1 && stops[0] == 0 ? 1 : 0;  // no noise has acted there
  const auto output = [&](Index k) { return stops[first + evenly(k, std::ssize(stops) - first)]; };
  for (int p = 0, exit = 0, part = 0, state = 0; p < kLanes; ++p) {
    if (exits > 0 && p % 2 == 0) {
      const Index place = 1 + evenly(exit / exits, std::max<Index>(stops.back(), 1));
      aims_.push_back({place, equations.boundaries[exit++ % exits].state});
    } else if (parts > 0 && p % 4 == 1) {
      aims_.push_back({output(part / parts), -1, part % parts});
      ++part;
    } else if (choices > 0) {
      // With many times, each path takes another. With few, each state gets every one.
      const bool is_dense = std::ssize(stops) * choices > kLanes;
      aims_.push_back(
          {output(is_dense ? state / choices + state : state / choices), states[state % choices]});
      ++state;
    } else {
      aims_.push_back({output(state++)});
    }
  }
}

void Aims::start(Matrix& adjoint, const double* points, Index place, double t) {
  const double* values = nullptr;
  for (Index p = 0; p < kLanes; ++p) {
    const Aim& aim = aims_[p];
    if (aim.place != place) continue;
    if (aim.state >= 0) {
      adjoint[aim.state][p] = 1.0;
    } else if (aim.expression >= 0) {
      if (values == nullptr) values = evaluate_(points, kLanes, t);
      Index row = 0;
      for (int k = 0; k < aim.expression; ++k) row += std::ssize(gradients_[k]);
      for (const Component& c : gradients_[aim.expression]) {
        adjoint[c.variable][p] = values[row++ * kLanes + p];
      }
    } else {
      for (Index i = 0; i < adjoint.rows(); ++i) {
        const auto [low, high] = kernels().range(points + i * kLanes, kLanes);
        if (high > low) adjoint[i][p] = (uniform_from(hashed(i, p)) - 0.5) / (high - low);
      }
    }
  }
}

}  // namespace dgpc::detail
