#include "motion/flows.hpp"

#include "numerics/runge_kutta.hpp"

namespace dgpc::detail {
namespace {

// Beyond this many time scales, the steps of the integrator are fewer by enough to be cheaper.
constexpr double kMostTimeScales = 60.0;
// A slope that triples within one substep has a square this many times larger.
constexpr double kSuspectGrowth = 9.0;
// The classical method is unstable beyond 2.8 time scales, and the rate is an upper estimate.
constexpr double kUnstableStep = 4.0;
// About the error of one classical step over one time scale of a smooth path. Like the error of
// those steps, the tolerance goes with the fourth power of `courant`.
constexpr double kUnitTolerance = 1e-4;
constexpr double kLeastTolerance = 1e-14;
constexpr double kMostTolerance = 1e-3;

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

Flows::Flows(const Equations& equations, const Splitting& splitting)
    : block(equations.size(), kLanes),
      equations_(equations),
      splitting_(splitting),
      first_stage_(equations.graph, equations.size(), with_rate(splitting)),
      drift_(equations.graph, equations.size(), nodes_of(splitting.drift)),
      origin_(block),
      sum_(block),
      velocity_(block),
      straight_(block),
      before_(block),
      after_(block) {
  const auto compile = [&](const std::vector<int>& roots) {
    return Evaluator(equations.graph, equations.size(), roots);
  };
  for (const Splitting::Noise& noise : splitting.noises) {
    noises_.push_back({compile(nodes_of(noise.field)), compile(noise.bend),
                       compile(noise.edges.nodes), compile(noise.poles.divisors),
                       compile(noise.poles.strengths)});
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

// A classical step that moves the points by h * slope and time by dt. It returns the last slope.
const double* Flows::runge_kutta(const Field& field, Evaluator& slope, const double* first,
                                 double t, double dt, double h) {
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
  return k;
}

// The rate at the start of a substep can miss a faster one that the substep runs into. The slopes
// of its stages then grow wildly, which is cheap to notice, and the rate at its end decides.
bool Flows::was_stable(const double* first, const double* last, double t, double h) {
  const Index rows = std::ssize(splitting_.drift);
  bool has_grown = false;
  for (Index row = 0; row < rows * kLanes && !has_grown; row += kLanes) {
    const double squares = kernels().dot(last + row, last + row, lanes);
    if (!std::isfinite(squares)) return false;
    has_grown = squares > kSuspectGrowth * kernels().dot(first + row, first + row, lanes);
  }
  if (!has_grown) return true;
  const double* rates = evaluate(first_stage_, t) + rows * kLanes;
  return h * kernels().range(rates, lanes).high < kUnstableStep;
}

bool Flows::shared_steps(double t, double h, double courant) {
  const Field& field = splitting_.drift;
  keep(field, before_);
  double left = h;
  for (double scales = 0.0; left > 0.0;) {
    const double* first = evaluate(first_stage_, t + h - left);
    const double rate = fastest(first + std::ssize(field) * kLanes, lanes);
    if (scales + left * rate > kMostTimeScales) return false;
    const double steps = std::max(std::ceil(left * rate / courant), 1.0);
    const double dt = left / steps;
    const double* last = runge_kutta(field, drift_, first, t + h - left, dt, dt);
    left = steps == 1.0 ? 0.0 : left - dt;
    scales += dt * rate;
    if (!was_stable(first, last, t + h - left, dt / std::max(courant / 2.5, 1.0))) return false;
  }
  return true;
}

void Flows::drift(double t, double h, double courant) {
  const Field& field = splitting_.drift;
  if (field.empty() || !(h > 0.0)) return;
  if (!splitting_.needs_own_steps) {
    if (shared_steps(t, h, courant)) return;
    for (Index c = 0; c < std::ssize(field); ++c) {
      std::copy_n(before_[c], lanes, block[field[c].variable]);
    }
  }
  follow(t, h, courant);
}

int Flows::follow(double t, double h, double courant) {
  if (splitting_.drift.empty() || !(h > 0.0)) return 0;
  if (!integrator_) integrator_.emplace(equations_, splitting_.drift);
  const double tolerance = kUnitTolerance * std::pow(courant, 4);
  const int attempts = integrator_->follow(block, lanes, t, h,
                                           std::clamp(tolerance, kLeastTolerance, kMostTolerance));
  work_ += integrator_->take_work();
  return attempts;
}

}  // namespace dgpc::detail
