#include "dgpc/solve.hpp"

#include <algorithm>
#include <cmath>

#include "api/access.hpp"
#include "graph/forcing.hpp"
#include "numerics/checks.hpp"
#include "sampling/quasi.hpp"

namespace dgpc {

using detail::Access;
using detail::text;

namespace {

// Times this close, relative to their size, differ only by the rounding of a caller's sums.
constexpr double kSameTime = 1e-12;
constexpr double kMostIntervals = 1e9;

void require_increasing(const std::vector<double>& times) {
  for (std::size_t i = 0; i < times.size(); ++i) {
    detail::require_finite("an output time", times[i]);
    const double earliest = i == 0 ? 0.0 : times[i - 1];
    if (times[i] >= earliest) continue;
    throw ModelError("the output time " + text(times[i]) + " comes after " + text(earliest) +
                     ", but times must increase from 0");
  }
}

void require_few_intervals(double t, double span, double dt) {
  if (span / dt <= kMostIntervals) return;
  throw ModelError("reaching t = " + text(t) + " with dt = " + text(dt) + " takes more than " +
                   text(kMostIntervals) + " intervals; raise dt");
}

// Calls visit(end) for intervals of at most dt, which also end at each kink and jump in time.
template <class Visit>
void for_each_interval(const detail::Equations& equations, double from, double to, double dt,
                       const Visit& visit) {
  for (const double stop : detail::stops(equations, {from, to}, dt)) {
    const double steps = stop > from ? std::max(std::ceil((stop - from) / dt - 1e-9), 1.0) : 0.0;
    for (int i = 1; i <= steps; ++i) visit(i == steps ? stop : from + (stop - from) * i / steps);
    from = stop;
  }
}

std::vector<Law> laws_at(Stepper stepper, const std::vector<double>& times) {
  std::vector<Law> laws;
  for (const double t : times) {
    stepper.advance_to(t);
    laws.push_back(stepper.law());
  }
  return laws;
}

}  // namespace

Stepper::Stepper(std::unique_ptr<detail::Engine> engine, double dt)
    : engine_(std::move(engine)), dt_(dt) {
  detail::require_positive("dt", dt);
}

Stepper::Stepper(const Model& model, const Galerkin& method, int threads)
    : Stepper(detail::make_engine(Access::unbounded_setup(model, threads, "Galerkin"), method),
              method.dt) {}

Stepper::Stepper(const Model& model, const Cubature& method, int threads)
    : Stepper(detail::make_engine(Access::unbounded_setup(model, threads, "Cubature"), method, {}),
              method.dt) {}

Stepper::Stepper(Stepper&& other) noexcept = default;
Stepper& Stepper::operator=(Stepper&& other) noexcept = default;
Stepper::~Stepper() = default;

detail::Engine& Stepper::engine() const {
  if (engine_) return *engine_;
  throw SolverError("this Stepper failed or was moved from at t = " + text(time_) +
                    " and cannot go on; make a new one");
}

void Stepper::step() { advance_to(time_ + dt_); }

void Stepper::advance_to(double t) {
  detail::Engine& running = engine();
  detail::require_finite("the time to advance to", t);
  const double start = running.time();
  const double span = t - start;
  if (std::abs(span) <= kSameTime * start) {
    time_ = t;
    return;
  }
  if (span < 0.0) {
    throw ModelError("cannot go back to t = " + text(t) + " from t = " + text(time_) +
                     "; keep the Law of an earlier time, or make a new Stepper");
  }
  require_few_intervals(t, span, dt_);
  try {
    for_each_interval(running.equations(), start, t, dt_, [&](double end) {
      running.advance(end);
      time_ = running.time();
    });
  } catch (...) {
    engine_.reset();
    throw;
  }
}

double Stepper::time() const { return time_; }

Law Stepper::law() const { return Access::law(engine()); }

std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Galerkin& method,
                       int threads) {
  require_increasing(times);
  return laws_at(Stepper(model, method, threads), times);
}

std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Cubature& method,
                       int threads) {
  require_increasing(times);
  detail::require_positive("dt", method.dt);
  auto engine =
      detail::make_engine(Access::unbounded_setup(model, threads, "Cubature"), method, times);
  return laws_at(Access::stepper(std::move(engine), method.dt), times);
}

std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const QuasiMonteCarlo& method, int threads) {
  require_increasing(times);
  detail::require_positive("dt", method.dt);
  const detail::Setup setup = Access::setup(model, threads);
  std::vector<double> mesh{0.0};
  std::vector<double> stops;
  for (const double t : times) {
    require_few_intervals(t, t - mesh.back(), method.dt);
    if (t > mesh.back()) {
      for_each_interval(setup.equations, mesh.back(), t, method.dt,
                        [&](double end) { mesh.push_back(end); });
    }
    if (stops.empty() || t > stops.back()) stops.push_back(t);
  }
  const auto engine = detail::make_engine(setup, method, mesh, stops);
  std::vector<Law> laws;
  for (const double t : times) {
    engine->advance(t);
    laws.push_back(Access::law(*engine));
  }
  return laws;
}

}  // namespace dgpc
