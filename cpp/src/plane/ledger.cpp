#include "plane/ledger.hpp"

#include "plane/smoothing.hpp"

namespace dgpc::detail::plane {

Ledger::Ledger(const Mesh& mesh, Frame& frame, const Patches& earlier,
               const std::vector<double>& landmarks)
    : mesh_(mesh), frame_(frame) {
  std::ranges::copy_if(earlier, std::back_inserter(earlier_),
                       [](const Patch& patch) { return patch.fate != kAlive; });
  std::vector<double> times{landmarks.front()};
  if (frame.moves()) {
    Span span{};
    span.ends = {landmarks.front(), landmarks.back()};
    span.edges[0].kind = span.edges[1].kind = Edge::kWall;
    span.centre_on(span.ends);
    const int count = std::max(mesh.rulers[0].size() / 2, 5 * count_of(landmarks));
    times = clock_.emplace(span, std::max(count, 12), 3).nodes;
  } else if (frame.is_still()) {
    still_ = layout(times[0]);
  }
  for (int edge = 0; edge < 4; ++edge) {
    const int a = edge / 2;
    const int fate = mesh.rulers[a].span.edges[edge % 2].fate;
    for (int k = 0; fate != kAlive && k < count_of(times); ++k) {
      Layout line{layout(times[k])->axes, true, {}};
      line.axes[a] = {{line.axes[a].at[mesh.end(a, edge % 2)]}};
      accounts_[edge].push_back({std::make_shared<const Layout>(std::move(line)),
                                 Buffer(mesh.rulers[1 - a].size()), fate});
    }
  }
}

std::shared_ptr<const Layout> Ledger::layout(double t) const {
  if (still_) return still_;
  Layout layout;
  for (int a = 0; a < 2; ++a) {
    const std::array<Edge, 2>& edges = mesh_.rulers[a].span.edges;
    layout.axes[a] = {
        frame_.states(a, mesh_.rulers[a].nodes, t), true, {edges[0].rests, edges[1].rests}};
    // An expression such as log(x) need not be defined on a wall where nothing rests.
    const std::vector<double> inner = inner_nodes(layout.axes[a]);
    if (edges[0].kind == Edge::kWall) layout.axes[a].at.front() = inner.front();
    if (edges[1].kind == Edge::kWall) layout.axes[a].at.back() = inner.back();
  }
  return std::make_shared<const Layout>(std::move(layout));
}

void Ledger::credit(Accounts& accounts, Buffer& weights, const std::vector<Sink>& sinks,
                    double t) const {
  Taps shares{1.0};
  const int first = clock_ && !sinks.empty() ? clock_->interpolation(t, shares) : 0;
  const Index length = mesh_.rulers[1].size();
  for (const auto& [node, axis, side, share] : sinks) {
    const Index along = axis == 0 ? node % length : node / length;
    for (int k = 0; k < (clock_ ? 2 * clock_->reach : 1); ++k) {
      accounts[2 * axis + side][first + k].weights[along] += share * shares[k] * weights[node];
    }
  }
  for (const Sink& sink : sinks) weights[sink.node] = 0.0;
}

void Ledger::collect(Buffer& weights, const std::vector<Sink>& sinks, double t) {
  credit(accounts_, weights, sinks, t);
}

Snapshot Ledger::snapshot(Buffer weights, const Transport& transport, double t) const {
  Snapshot result{{}, std::vector<double>(frame_.absorbing()), {}};
  Buffer rates;
  if (!transport.sinks().empty()) transport.apply(weights, rates);
  for (const auto& [node, axis, side, share] : transport.sinks()) {
    result.fluxes[mesh_.rulers[axis].span.edges[side].fate] += share * rates[node];
  }
  Accounts accounts = accounts_;
  credit(accounts, weights, transport.sinks(), t);
  result.patches.push_back({layout(t), std::move(weights), kAlive});
  result.patches.insert(result.patches.end(), earlier_.begin(), earlier_.end());
  for (Patches& lines : accounts) {
    for (Patch& line : lines) {
      const bool is_used = std::ranges::any_of(line.weights, [](double w) { return w != 0.0; });
      if (is_used) result.patches.push_back(std::move(line));
    }
  }
  return result;
}

}  // namespace dgpc::detail::plane
