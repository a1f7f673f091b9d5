#include "motion/flows.hpp"

#include <limits>

#include "numerics/runge_kutta.hpp"

namespace dgpc::detail {
namespace {

constexpr int kMostSubsteps = 200'000;

std::vector<int> with_rate(const Splitting& splitting) {
  std::vector<int> roots = nodes_of(splitting.drift);
  roots.push_back(splitting.rate);
  return roots;
}

double fastest(const double* rates, Index n) {
  double rate = kernels().range(rates, n).high;
  if (rate < kClampedRate) return rate;
  rate = 0.0;
  for (Index p = 0; p < n; ++p) {
    if (rates[p] > rate && rates[p] < kClampedRate) rate = rates[p];
  }
  return rate;
}

}  // namespace

EdgeRule::EdgeRule(double distance, double h) {
  const double skew = 1.5 * h / std::max(std::abs(distance), 1e-120 * std::sqrt(h));
  away = std::copysign((skew + std::sqrt(skew * skew + 4 * h)) / 2, distance);
  toward = -h / away;
  away_weight = toward / (toward - away);
}

Flows::Flows(const Equations& equations, const Splitting& splitting)
    : block(equations.size(), kLanes),
      splitting_(splitting),
      first_stage_(equations.graph, equations.size(), with_rate(splitting)),
      drift_(equations.graph, equations.size(), nodes_of(splitting.drift)),
      origin_(block),
      sum_(block),
      velocity_(block),
      straight_(block) {
  const auto compile = [&](const std::vector<int>& roots) {
    return Evaluator(equations.graph, equations.size(), roots);
  };
  for (const Splitting::Noise& noise : splitting.noises) {
    noises_.push_back({compile(nodes_of(noise.field)), compile(noise.bend), compile(noise.edges)});
  }
}

const double* Flows::evaluate(Evaluator& evaluator, double t) {
  work_ += evaluator.cost() * static_cast<double>(lanes + 16);
  return evaluator(block.data(), lanes, t);
}

void Flows::keep(const Field& field, Matrix& copy) {
  for (Index c = 0; c < std::ssize(field); ++c) {
    std::copy_n(block[field[c].variable], lanes, copy[c]);
  }
}

// A classical step that moves the points by h * slope and time by dt.
void Flows::runge_kutta(const Field& field, Evaluator& slope, const double* first, double t,
                        double dt, double h) {
  const auto combine = kernels().combine;
  keep(field, origin_);
  const double* k = first;
  runge_kutta_step(
      kClassical,
      [&](std::size_t stage, double weight) {
        const bool is_last = stage + 1 == kClassical.size();
        for (Index c = 0; c < std::ssize(field); ++c) {
          combine(is_last ? block[field[c].variable] : sum_[c], stage == 0 ? origin_[c] : sum_[c],
                  is_last ? h / 6 : weight * h, k + c * kLanes, lanes);
        }
      },
      [&](double node) {
        for (Index c = 0; c < std::ssize(field); ++c) {
          combine(block[field[c].variable], origin_[c], node * h, k + c * kLanes, lanes);
        }
        k = evaluate(slope, t + node * dt);
      });
}

void Flows::drift(double t, double h, double courant) {
  const Field& field = splitting_.drift;
  double left = h;
  for (int substep = 0; left > 0.0 && !field.empty(); ++substep) {
    if (substep == kMostSubsteps) {
      block[field[0].variable][0] = std::numeric_limits<double>::quiet_NaN();
      return;
    }
    const double* first = evaluate(first_stage_, t + h - left);
    const double* rates = first + std::ssize(field) * kLanes;
    const double rate = fastest(rates, lanes);
    const double steps = std::clamp(std::ceil(left * rate / courant), 1.0, 1e9);
    const double dt = left / steps;
    runge_kutta(field, drift_, first, t + h - left, dt, dt);
    left = steps == 1.0 ? 0.0 : left - dt;
  }
}

const double* Flows::edge_distances(int noise, double t) {
  const Index rows = std::ssize(splitting_.noises[noise].edges);
  if (rows == 0) return nullptr;
  const double* values = evaluate(noises_[noise].edges, t);
  distances_.fill(std::numeric_limits<double>::infinity());
  for (Index row = 0; row < rows; row += 2) {
    for (Index p = 0; p < lanes; ++p) {
      const double argument = values[row * kLanes + p];
      const double speed = values[(row + 1) * kLanes + p];
      const double distance =
          speed == 0.0 && argument <= 0.0 ? 0.0 : std::max(argument, kDomainFloor) / speed;
      if (std::abs(distance) < std::abs(distances_[p])) distances_[p] = distance;
    }
  }
  return distances_.data();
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

void Flows::kick(int noise, double t, double h, const Increments& increments) {
  const Splitting::Noise& parts = splitting_.noises[noise];
  if (parts.edges.empty()) {
    flow(noise, t, increments.values.data());
    return;
  }
  const Field& field = parts.field;
  const double* v = evaluate(noises_[noise].field, t);
  for (Index c = 0; c < std::ssize(field); ++c) {
    for (Index p = 0; p < lanes; ++p) {
      straight_[c][p] = block[field[c].variable][p] + increments.values[p] * v[c * kLanes + p];
    }
  }
  const auto half_of_itos_drift = [&] {
    Evaluator& bend = noises_[noise].bend;
    if (!parts.bend.empty()) runge_kutta(field, bend, evaluate(bend, t), t, 0.0, -h / 4);
  };
  half_of_itos_drift();
  flow(noise, t, increments.values.data());
  half_of_itos_drift();
  for (Index c = 0; c < std::ssize(field); ++c) {
    for (Index p = 0; p < lanes; ++p) {
      if (increments.straight[p]) block[field[c].variable][p] = straight_[c][p];
    }
  }
}

}  // namespace dgpc::detail
