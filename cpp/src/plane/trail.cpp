#include "plane/trail.hpp"

#include <cmath>
#include <numeric>
#include <utility>

namespace dgpc::detail::plane {

namespace {

// Roughly the z beyond which a standard normal law has the small probability p.
double normal_score(double p) {
  const double square = -2 * std::log(p);
  return std::sqrt(square) - (1 + 0.4 * std::log(square)) / std::sqrt(square + 0.5);
}

}  // namespace

Trail::Trail(const Mesh& mesh, int moments, double rate)
    : mesh_(mesh), moments_(moments), rate_(rate) {
  for (int a = 0; a < 2; ++a) {
    marginals_[a].latest.resize(mesh.rulers[a].size());
    marginals_[a].most = marginals_[a].time = marginals_[a].latest;
  }
}

bool Trail::visit(Buffer weights, double duration, const Transport& transport) {
  for (const Sink& sink : transport.sinks()) weights[sink.node] = 0.0;
  const std::array<Index, 2> counts{mesh_.rulers[0].size(), mesh_.rulers[1].size()};
  double bulk = 0.0;
  std::ranges::fill(marginals_[1].latest, 0.0);
  for (Index i = 0; i < counts[0]; ++i) {
    const double* line = &weights[i * counts[1]];
    double mass = 0.0;
    for (Index j = 0; j < counts[1]; ++j) {
      bulk += std::abs(line[j]);
      mass += line[j];
      marginals_[1].latest[j] += line[j];
    }
    marginals_[0].latest[i] = mass;
  }
  // The weights of a point mass have a bulk below 3.
  stable_ = bulk < 30;
  if (!stable_) return false;
  const double survival = std::reduce(marginals_[0].latest.begin(), marginals_[0].latest.end());
  // What is left of a law that has been absorbed is only ripples and rounding.
  if (!(survival > std::max(bulk / 30, 1e-12))) return true;
  // Below this survival, the survivors get a wider tolerance.
  const double share = std::min(survival / 1e-4, 1.0) / survival;
  bool fits = true;
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh_.rulers[a];
    Marginal& marginal = marginals_[a];
    marginal.mean = 0.0;
    for (Index i = 0; i < counts[a]; ++i) {
      marginal.mean += marginal.latest[i] * (ruler.nodes[i] - ruler.nodes[0]);
    }
    marginal.mean = ruler.nodes[0] + marginal.mean / survival;
    double variance = 0.0;
    for (Index i = 0; i < counts[a]; ++i) {
      const double offset = ruler.nodes[i] - marginal.mean;
      variance += marginal.latest[i] * offset * offset / survival;
      const double mass = marginal.latest[i] *= share;
      marginal.most[i] = std::max(marginal.most[i], std::abs(mass));
      marginal.time[i] += mass * duration;
    }
    marginal.deviation = std::max(std::sqrt(std::abs(variance)), 1e-6 * ruler.span.width());
    marginal.widest = std::max(marginal.widest, marginal.deviation);
    for (int side = 0; side < 2; ++side) {
      fits = watch_edge(a, side, weights, duration, transport.local(), share) && fits;
    }
  }
  return fits;
}

// The weights count `share` times. It returns false if much of the mass is at an open edge.
bool Trail::watch_edge(int axis, int side, const Buffer& weights, double duration,
                       const std::vector<Local>& local, double share) {
  const Ruler& ruler = mesh_.rulers[axis];
  const Edge& kind = ruler.span.edges[side];
  if (kind.is_fixed && kind.kind != Edge::kWall) return true;
  Marginal& marginal = marginals_[axis];
  const int edge = inwards(axis, side, 0);
  const double h = ruler.differences[edge].spacing;
  double flux = 0.0;
  double stuck = 0.0;
  for (Index j = 0; j < mesh_.rulers[1 - axis].size(); ++j) {
    const Index node = mesh_.node(axis, edge, j);
    const Local& here = local[node];
    const double speed = std::max(outwards(side) * here.drift[axis], 0.0);
    flux += share * weights[node] * (speed + here.diffusion[axis] / h) / h;
    if (here.drift[axis] == 0.0) stuck += share * weights[node];
  }
  marginal.trapped[side] = kind.kind == Edge::kWall && !kind.rests ? std::abs(stuck) : 0.0;
  if (kind.is_fixed) return true;
  const auto tail = [&](int count) { return marginal.latest[inwards(axis, side, count)]; };
  bool is_real = true;
  for (int count = 0; count <= ruler.reach + 1; ++count) is_real = is_real && tail(count) > 0;
  // Mass that is driven against an edge piles up there, with ripples behind it.
  is_real =
      is_real || tail(0) > 2 * std::max(std::abs(tail(1)), std::abs(tail(2))) || tail(0) > 0.03;
  // Over a long time even a leak that is hidden by ripples can matter.
  if (is_real || duration * rate_ > 3) marginal.crossed[side] += std::abs(flux) * duration;
  if (!is_real || kind.kind == Edge::kWall) return true;
  marginal.lately[side] = std::max(marginal.lately[side], tail(0));
  marginal.touching[side] = std::max(marginal.touching[side], tail(0));
  return tail(0) < 0.1;
}

void Trail::mark_output() {
  for (int a = 0; a < 2; ++a) {
    Marginal& marginal = marginals_[a];
    for (int side = 0; side < 2; ++side) {
      const double mass = std::exchange(marginal.lately[side], 0.0);
      if (mass == 0.0) continue;
      const double weight = importance(a, inwards(a, side, 0), marginal.widest);
      marginal.present[side] = std::max(marginal.present[side], mass * weight);
    }
  }
}

double Trail::importance(int axis, int node, double deviation) const {
  const double z = std::abs(mesh_.rulers[axis].nodes[node] - marginals_[axis].mean) / deviation;
  double power = z * z;
  for (int k = 3; k <= moments_; ++k) power *= z / std::sqrt(k - 1.0);
  return 1 + std::max(z * z, power);
}

double Trail::content(int axis, int side, int node) const {
  const Marginal& marginal = marginals_[axis];
  const double stake = std::max(importance(axis, node, marginal.widest), marginal.stakes[side]);
  return std::max(marginal.most[node] * stake,
                  std::abs(marginal.latest[node]) * importance(axis, node, marginal.deviation));
}

double Trail::presence(int axis, int side) const {
  const Marginal& marginal = marginals_[axis];
  return std::max(marginal.present[side], marginal.touching[side] * marginal.stakes[side]);
}

double Trail::trapped(int axis, int side) const {
  const Marginal& marginal = marginals_[axis];
  return marginal.trapped[side] * importance(axis, inwards(axis, side, 0), marginal.widest);
}

double Trail::leak(int axis, int side) const {
  const Marginal& marginal = marginals_[axis];
  const double usual = importance(axis, inwards(axis, side, 0), marginal.widest);
  return marginal.crossed[side] * std::max(usual, marginal.stakes[side]);
}

double Trail::bound(int axis, int side, double tolerance) const {
  int count = 0;
  while (count + 2 < mesh_.rulers[axis].size() &&
         content(axis, side, inwards(axis, side, count + 1)) < tolerance) {
    ++count;
  }
  return mesh_.rulers[axis].nodes[inwards(axis, side, count)];
}

// The place is taken to be linear in the normal score of the mass beyond it, or exponential if it
// is seen to run away faster.
std::optional<double> Trail::further(int axis, int side, double factor) const {
  const Ruler& ruler = mesh_.rulers[axis];
  const auto node = [&](int count) { return ruler.nodes[inwards(axis, side, count)]; };
  const auto mass = [&](int count) { return marginals_[axis].most[inwards(axis, side, count)]; };
  std::vector<Pair> scores;
  double beyond = mass(0);
  for (int count = 1; count + 1 < ruler.size() && (beyond += mass(count)) < 0.3; ++count) {
    scores.push_back({normal_score(beyond), (node(count) + node(count + 1)) / 2});
  }
  if (scores.size() < 3) return std::nullopt;
  const Pair outer = scores.front();
  const Pair middle = scores[scores.size() / 2];
  const Pair inner = scores.back();
  const double slope = (outer[1] - middle[1]) / (outer[0] - middle[0]);
  const double before = (middle[1] - inner[1]) / (middle[0] - inner[0]);
  const double growth = std::clamp(2 * std::log(slope / before) / (outer[0] - inner[0]), 1e-3, 0.6);
  const auto place = [&](double p) {
    return slope / growth * std::exp(growth * (normal_score(p) - (outer[0] + middle[0]) / 2));
  };
  const double distance = std::abs(place(mass(0) / factor) - place(mass(0)));
  if (!std::isfinite(distance)) return std::nullopt;
  const double cell = std::abs(node(0) - node(1));
  return node(0) + outwards(side) * std::clamp(distance, cell, 2 * ruler.span.width());
}

double Trail::core(int axis, int side) const {
  int count = 0;
  for (double mass = 0.0; count + 2 < mesh_.rulers[axis].size(); ++count) {
    mass += marginals_[axis].most[inwards(axis, side, count)];
    if (mass + marginals_[axis].most[inwards(axis, side, count + 1)] > 0.04) break;
  }
  return mesh_.rulers[axis].nodes[inwards(axis, side, count)];
}

bool Trail::is_between_peaks(int axis, int node) const {
  const Ruler& ruler = mesh_.rulers[axis];
  const auto density = [&](int i) {
    return marginals_[axis].most[i] / ruler.differences[i].spacing;
  };
  Pair peaks{};
  for (int i = 0; i < ruler.size(); ++i) {
    double& peak = peaks[i < node ? 0 : 1];
    peak = std::max(peak, density(i));
  }
  const auto is_by_edge = [&](int side) {
    return !ruler.span.is_open(side) && std::abs(node - inwards(axis, side, 0)) < ruler.reach;
  };
  return !is_by_edge(0) && !is_by_edge(1) &&
         (std::ranges::min(peaks) > 2 * density(node) ||
          (ruler.span.is_open(0) && ruler.span.is_open(1)));
}

double Trail::trough() const {
  double deepest = 0.0;
  for (int a = 0; a < 2; ++a) {
    const Marginal& marginal = marginals_[a];
    // A line is visited if it has held far more than the ripples beside a narrow law.
    const int count = count_of(marginal.time);
    std::vector<int> visited;
    for (int i = 1; i + 1 < count; ++i) {
      const bool is_smooth = std::min({marginal.time[i - 1], marginal.time[i + 1]}) > 0;
      const bool is_held = marginal.most[i] > (is_smooth ? 1e-3 : 0.05);
      if (is_held && marginal.time[i] > 0) visited.push_back(i);
    }
    if (visited.empty()) continue;
    // Ripples in the thick of the law are no barrier.
    const double thin = 0.01 * std::ranges::max(marginal.time);
    for (int i = visited.front(); i < visited.back(); ++i) {
      if (std::max(marginal.time[i - 1], marginal.time[i + 1]) > thin) continue;
      // Nor are the small cells beside an edge.
      if (!is_between_peaks(a, i)) continue;
      // Over a resolved barrier the logarithm of the density bends by less than about 1 per cell.
      const double here = marginal.time[i];
      const double ratio = marginal.time[i - 1] / here * (marginal.time[i + 1] / here);
      if (!(here > 0 && ratio > 0.1 && ratio < 5)) deepest = std::max(deepest, std::abs(here));
    }
  }
  return deepest;
}

double lasting_share(const std::vector<Local>& local, const Buffer& weights, double duration) {
  double mass = 1e-300;
  double correlation = 0.0;
  double forgetting = 0.0;
  for (Index node = 0; node < std::ssize(local); ++node) {
    const Local& here = local[node];
    const double weight = std::abs(weights[node]);
    mass += weight;
    if (const double rate = slow_rate(here); rate < kClampedRate) forgetting += weight * rate;
    if (here.cross == 0.0) continue;
    correlation += weight * (here.cross / here.diffusion[0]) * (here.cross / here.diffusion[1]);
  }
  // A push of one cell matters about a tenth as much as the loss of the mass would.
  return 0.1 * correlation / mass / std::max(duration * forgetting / mass, 1.0);
}

double sampling_error(const Mesh& mesh, const Buffer& weights, Fields& fields, double t) {
  const auto entries = [](const Local& l) {
    return std::array{l.drift[0], l.drift[1], l.diffusion[0], l.diffusion[1]};
  };
  const std::vector<Local> local = fields.at(mesh.places, t);
  const Index length = mesh.rulers[1].size();
  std::array<double, 4> missed{};
  std::array<double, 4> total{};
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh.rulers[a];
    const Index stride = a == 0 ? length : 1;
    for (int i = 0; i + 1 < ruler.size(); ++i) {
      const double middle = 0.5 * (ruler.nodes[i] + ruler.nodes[i + 1]);
      Taps taps{};
      const Index first = ruler.interpolation(middle, taps);
      std::vector<Pair> places;
      for (const double other : mesh.rulers[1 - a].nodes) {
        places.push_back(a == 0 ? Pair{middle, other} : Pair{other, middle});
      }
      const std::vector<Local> between = fields.at(places, t);
      for (Index j = 0; j < std::ssize(places); ++j) {
        const Index base = j * (a == 0 ? 1 : length);
        const double weight = std::abs(weights[base + i * stride]);
        const std::array truth = entries(between[j]);
        std::array rest = truth;
        for (int k = 0; k < 2 * ruler.reach; ++k) {
          const std::array known = entries(local[base + (first + k) * stride]);
          for (int e = 0; e < 4; ++e) rest[e] -= taps[k] * known[e];
        }
        for (int e = 0; e < 4; ++e) {
          missed[e] += weight * std::abs(rest[e]);
          total[e] += 0.5 * weight * std::abs(truth[e]);
        }
      }
    }
  }
  double worst = 0.0;
  for (int e = 0; e < 4; ++e) {
    if (!std::isfinite(missed[e])) return 1.0;
    if (total[e] > 0.0) worst = std::max(worst, missed[e] / total[e]);
  }
  return worst;
}

}  // namespace dgpc::detail::plane
