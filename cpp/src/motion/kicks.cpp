// The noise's part of Flows. edges.hpp says what happens near an edge or a pole.
#include <limits>

#include "motion/flows.hpp"

namespace dgpc::detail {
namespace {

// Clipping begins where an increment of this many standard deviations could leave the domain.
constexpr double kClippedZone = 4.0;
// A clipped move goes at most this share of the way, since the edge's argument may be curved.
constexpr double kClippedShare = 0.9;
// A move that is cut short stops this share before the edge, which rounding cannot undo.
constexpr double kEdgeMargin = 1e-9;
// A pole is examined where its divisor has this share of its value before the kick.
constexpr double kNearPole = 1e-6;
// Feller's test: a path never reaches a pole whose strength is one half or more.
constexpr double kRepellingStrength = 0.499;
constexpr int kPoleSearches = 12;

}  // namespace

EdgeRule::EdgeRule(double distance, double h) {
  const double skew = 1.5 * h / std::max(std::abs(distance), 1e-120 * std::sqrt(h));
  away = std::copysign((skew + std::sqrt(skew * skew + 4 * h)) / 2, distance);
  toward = -h / away;
  away_weight = toward / (toward - away);
}

const double* Flows::nearest_edges(const Edges& edges, const double* values) {
  distances_.fill(std::numeric_limits<double>::infinity());
  for (const double shrink : edges.shrinks) {
    for (Index p = 0; p < lanes; ++p) {
      const double argument = values[p];
      const double speed = values[kLanes + p];
      const double distance = argument <= kDomainFloor && (speed == 0.0 || edges.is_clipped)
                                  ? 0.0
                                  : shrink * std::max(argument, kDomainFloor) / speed;
      if (std::abs(distance) < std::abs(distances_[p])) distances_[p] = distance;
    }
    values += 2 * kLanes;
  }
  return distances_.data();
}

const double* Flows::edge_distances(int noise, double t, bool always) {
  const Edges& edges = splitting_.noises[noise].edges;
  if (edges.empty() || (edges.is_clipped && !always)) return nullptr;
  return nearest_edges(edges, evaluate(noises_[noise].edges, t));
}

// Nystrom's method on x'' = (V . grad) V. Unlike x' = V, that is smooth where V is a square root.
void Flows::flow(int noise, double t, const double* increments) {
  const Field& field = splitting_.noises[noise].field;
  const double* v = evaluate(noises_[noise].field, t);
  for (Index c = 0; c < std::ssize(field); ++c) {
    for (Index p = 0; p < lanes; ++p) velocity_[c][p] = increments[p] * v[c * kLanes + p];
  }
  keep(field, origin_);
  // Sets the points to origin + along * velocity + increment^2 * (a * sum + b * bend).
  const auto move = [&](double along, double a, double b, const double* bend) {
    for (Index c = 0; c < std::ssize(field); ++c) {
      double* x = block[field[c].variable];
      kernels().combine(x, origin_[c], along, velocity_[c], lanes);
      for (Index p = 0; p < lanes && bend != nullptr; ++p) {
        x[p] += increments[p] * increments[p] * (a * sum_[c][p] + b * bend[c * kLanes + p]);
      }
    }
  };
  if (splitting_.noises[noise].bend.empty()) {
    move(1.0, 0.0, 0.0, nullptr);
    return;
  }
  const double* bend = evaluate(noises_[noise].bend, t);
  for (Index c = 0; c < std::ssize(field); ++c) std::copy_n(bend + c * kLanes, lanes, sum_[c]);
  move(0.5, 0.0, 1. / 8, bend);
  move(1.0, 1. / 6, 1. / 3, evaluate(noises_[noise].bend, t));
}

void Flows::flow_among_edges(int noise, double t, double h, const Increments& increments) {
  const Splitting::Noise& parts = splitting_.noises[noise];
  const Field& field = parts.field;
  Increments near = increments;
  Lanes clipped = increments.values;
  const double* values = evaluate(noises_[noise].edges, t);
  arguments_.reshape(std::ssize(parts.edges.nodes), kLanes);
  std::copy_n(values, arguments_.size(), arguments_.data());
  const double* distances =
      parts.edges.is_clipped && !increments.is_final ? nearest_edges(parts.edges, values) : nullptr;
  for (Index p = 0; p < lanes && distances != nullptr; ++p) {
    const double largest = std::max(kClippedZone * std::sqrt(h), std::abs(clipped[p]));
    const double room = kClippedShare * std::abs(distances[p]);
    near.straight[p] = EdgeRule::applies(distances[p], largest, h);
    clipped[p] = std::clamp(clipped[p], -room, room);
  }
  const double* v = evaluate(noises_[noise].field, t);
  for (Index c = 0; c < std::ssize(field); ++c) {
    const Lanes& moves = parts.edges.roles[c] == Edges::Role::dies ? clipped : increments.values;
    const double* x = block[field[c].variable];
    for (Index p = 0; p < lanes; ++p) straight_[c][p] = x[p] + moves[p] * v[c * kLanes + p];
  }
  const auto half_of_itos_drift = [&] {
    Evaluator& bend = noises_[noise].bend;
    if (!parts.bend.empty()) runge_kutta(field, bend, evaluate(bend, t), t, 0.0, -h / 4);
  };
  half_of_itos_drift();
  flow(noise, t, increments.values.data());
  half_of_itos_drift();
  for (Index c = 0; c < std::ssize(field); ++c) {
    if (parts.edges.is_clipped && parts.edges.roles[c] == Edges::Role::apart) continue;
    double* x = block[field[c].variable];
    for (Index p = 0; p < lanes; ++p) x[p] = near.straight[p] ? straight_[c][p] : x[p];
  }
}

// A long step can overshoot a curved edge, beyond which the drift may carry the point away for
// good. Such a move is cut short at the edge.
void Flows::stop_at_edges(int noise, double t) {
  const Splitting::Noise& parts = splitting_.noises[noise];
  const double* values = evaluate(noises_[noise].edges, t);
  for (Index p = 0; p < lanes; ++p) {
    double share = 1.0;
    for (Index row = 0; row < arguments_.rows(); row += 2) {
      const double before = std::max(arguments_[row][p], 0.0);
      const double after = values[row * kLanes + p];
      if (after >= 0.0 || after >= arguments_[row][p]) continue;
      share = std::min(share, (1 - kEdgeMargin) * before / (before - after));
    }
    for (Index c = 0; share < 1.0 && c < std::ssize(parts.field); ++c) {
      double& x = block[parts.field[c].variable][p];
      if (parts.edges.roles[c] == Edges::Role::dies)
        x = before_[c][p] + share * (x - before_[c][p]);
    }
  }
}

// Finds where each move meets the pole, by false position along the line from before_ to after_.
// If the pole repels there, the rest of the move goes backwards.
void Flows::reflect(int noise, double t, Index pole) {
  const Field& field = splitting_.noises[noise].field;
  const double* first = divisors_[pole];
  Lanes beyond{};  // the divisor at the far end of the bracket, as a share of `first`
  const double* last = evaluate(noises_[noise].divisors, t) + pole * kLanes;
  for (Index p = 0; p < lanes; ++p) beyond[p] = last[p] / first[p];
  const auto has_crossed = [](double share) { return share <= 0.0; };
  if (std::ranges::none_of(std::span(beyond).first(lanes), has_crossed)) return;

  keep(field, after_);
  const auto place = [&](const Lanes& shares) {
    for (Index c = 0; c < std::ssize(field); ++c) {
      double* x = block[field[c].variable];
      for (Index p = 0; p < lanes; ++p) {
        x[p] = after_[c][p] + (1 - shares[p]) * (before_[c][p] - after_[c][p]);
      }
    }
  };
  Lanes shares{};  // of the move
  Lanes left{};    // the divisor there
  left.fill(1.0);
  Lanes inside = left;
  Lanes low{};
  Lanes high = left;
  bool is_found = false;
  for (int search = 0; search < kPoleSearches && !is_found; ++search) {
    for (Index p = 0; p < lanes; ++p) {
      const double along = (inside[p] - kNearPole) / (inside[p] - beyond[p]);
      shares[p] = has_crossed(beyond[p]) ? low[p] + along * (high[p] - low[p]) : 1.0;
    }
    place(shares);
    const double* values = evaluate(noises_[noise].divisors, t) + pole * kLanes;
    is_found = true;
    for (Index p = 0; p < lanes; ++p) {
      left[p] = values[p] / first[p];
      if (!has_crossed(beyond[p]) || std::abs(left[p]) < 100 * kNearPole) continue;
      is_found = false;
      (left[p] > 0.0 ? low : high)[p] = shares[p];
      (left[p] > 0.0 ? inside : beyond)[p] = left[p];
    }
  }
  const double* strengths = evaluate(noises_[noise].strengths, t) + pole * kLanes;
  for (Index p = 0; p < lanes; ++p) {
    const bool repels = has_crossed(beyond[p]) && strengths[p] > kRepellingStrength;
    shares[p] = repels ? 2 * shares[p] - 1 : 1.0;
  }
  place(shares);
}

void Flows::kick(int noise, double t, double h, const Increments& increments) {
  const Splitting::Noise& parts = splitting_.noises[noise];
  const Index poles = std::ssize(parts.poles.divisors);
  if (poles > 0 || !parts.edges.empty()) keep(parts.field, before_);
  if (poles > 0) {
    divisors_.reshape(poles, kLanes);
    std::copy_n(evaluate(noises_[noise].divisors, t), divisors_.size(), divisors_.data());
  }
  if (parts.edges.empty()) {
    flow(noise, t, increments.values.data());
  } else {
    flow_among_edges(noise, t, h, increments);
    stop_at_edges(noise, t);
  }
  for (Index pole = 0; pole < poles; ++pole) reflect(noise, t, pole);
}

}  // namespace dgpc::detail
