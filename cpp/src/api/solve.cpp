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

double intervals_to(double t, double span, double dt) {
  const double intervals = std::max(std::ceil(span / dt - 1e-9), 1.0);
  if (intervals > kMostIntervals) {
    throw ModelError("reaching t = " + text(t) + " with dt = " + text(dt) + " takes more than " +
                     text(kMostIntervals) + " intervals; raise dt");
  }
  return intervals;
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
    : Stepper(detail::make_engine(Access::setup(model, threads), method), method.dt) {}

Stepper::Stepper(const Model& model, const Cubature& method, int threads)
    : Stepper(detail::make_engine(Access::setup(model, threads), method, {}), method.dt) {}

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
  const double intervals = intervals_to(t, span, dt_);
  try {
    for (const double stop : detail::stops(running.equations(), {start, t}, dt_)) {
      const double from = running.time();
      const double steps = stop > from ? std::max(std::ceil((stop - from) / dt_ - 1e-9), 1.0) : 0.0;
      for (int i = 1; i <= steps; ++i) {
        running.advance(i == steps ? stop : from + (stop - from) * i / steps);
        time_ = running.time();
      }
    }
  } catch (...) {
    engine_.reset();
    throw;
  }
}

double Stepper::time() const { return time_; }

Law Stepper::law() const { return Access::law(engine().law()); }

std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Galerkin& method,
                       int threads) {
  require_increasing(times);
  return laws_at(Stepper(model, method, threads), times);
}

std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Cubature& method,
                       int threads) {
  require_increasing(times);
  detail::require_positive("dt", method.dt);
  auto engine = detail::make_engine(Access::setup(model, threads), method, times);
  return laws_at(Access::stepper(std::move(engine), method.dt), times);
}

std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const QuasiMonteCarlo& method, int threads) {
  require_increasing(times);
  detail::require_positive("dt", method.dt);
  std::vector<double> mesh{0.0};
  std::vector<double> stops;
  for (const double t : times) {
    const double start = mesh.back();
    const double intervals = t > start ? intervals_to(t, t - start, method.dt) : 0.0;
    for (int i = 1; i <= intervals; ++i) {
      mesh.push_back(i == intervals ? t : start + (t - start) * i / intervals);
    }
    if (stops.empty() || t > stops.back()) stops.push_back(t);
  }
  const auto engine = detail::make_engine(Access::setup(model, threads), method, mesh, stops);
  std::vector<Law> laws;
  for (const double t : times) {
    engine->advance(t);
    laws.push_back(Access::law(engine->law()));
  }
  return laws;
}

}  // namespace dgpc
