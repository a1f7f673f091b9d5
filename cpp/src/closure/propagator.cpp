#include "closure/propagator.hpp"

#include <limits>

#include "graph/forcing.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// A dense matrix of this size takes 30 MB, and some seconds to exponentiate.
constexpr int kLargestDense = 2000;

PolynomialForm closed_form(const Equations& equations, const MomentStart& start) {
  auto form = polynomial_form(equations, start.varies(), start.means(start.typical(), false));
  if (form) return std::move(*form);
  throw ModelError(
      "the moments of this model do not close, so ExactMoments cannot solve it. It needs a drift "
      "that is linear in the states and a noise covariance that is at most quadratic, or a chain "
      "of such systems; leave the method to solve");
}

std::vector<int> timed_nodes(const PolynomialForm& form) {
  std::vector<int> nodes;
  for (int c = 0; c < count_of(form.coefficients); ++c) {
    if (form.is_timed(c)) nodes.push_back(form.coefficients[c]);
  }
  return nodes;
}

enum class Route { dense, series, collocation };

// Collocation takes a few dozen steps for a transient, and about one for each landmark. A block too
// large to factorise holds its steps to those of the series.
double collocation_cost(const MomentOperator& moments, double span, double rate, double landmarks) {
  const SparsePattern& matrix = moments.matrix;
  const double step = 1000.0 * matrix.size() + 30.0 * static_cast<double>(matrix.entries.size());
  double largest = 0.0;
  for (const auto& block : moments.blocks) largest = std::max<double>(largest, count_of(block));
  const double steps = landmarks + std::min(span * rate, 100.0);
  if (largest > Collocation::kLargestFactorised) return 5.0 * step * (landmarks + span * rate / 2);
  return step * steps * (largest > 1 ? 10.0 + largest / 20 : 1.0);
}

std::pair<double, Route> cheapest(const MomentOperator& moments, double span, double rate,
                                  double pieces) {
  const double size = moments.matrix.size();
  const double dense = Flow::cost(size, span / pieces, rate) + 0.3 * pieces * size * size;
  // A small exponential costs next to nothing, and may serve many steps.
  if (size <= 64) return {2 * dense, Route::dense};
  return std::min({std::pair(size > kLargestDense ? HUGE_VAL : 2 * dense, Route::dense),
                   {2 * pieces * series_cost(moments.matrix, span / pieces, rate), Route::series},
                   {collocation_cost(moments, span, rate, pieces), Route::collocation}});
}

// Changes each value by up to four units in its last place, with no pattern that could cancel.
void jiggle(std::vector<double>& values) {
  double phase = 0.0;
  for (double& value : values) {
    phase += 0.6180339887498949;
    phase -= std::floor(phase);
    value += value * (phase < 0.5 ? -1 : 1) * (0.2 + phase * phase) * 7e-16;
  }
}

}  // namespace

MomentSystem::MomentSystem(const Equations& model, const MomentStart& start, int order)
    : equations(model),
      form(closed_form(model, start)),
      is_timed(form.is_timed()),
      is_gaussian(form.has_linear_drift() && form.has_additive_noise() && start.is_gaussian()) {
  if (is_gaussian) order = 2;
  if (order == 2 && form.has_constant_lyapunov_equation()) lyapunov = lyapunov_operator(form);
  moments = moment_operator(form, lyapunov ? 0 : order);
}

double MomentSystem::cost(const double* coefficients, double span, double pieces,
                          double landmarks) const {
  std::vector<double> values;
  moments.matrix.fill(coefficients, values);
  const double rate = moments.matrix.rate(values, span);
  double total = is_timed ? collocation_cost(moments, span, rate, landmarks + pieces)
                          : cheapest(moments, span, rate, pieces).first;
  if (lyapunov) {
    const double n = lyapunov->drift.size();
    total += Flow::cost(n, span, rate) * (6.0 + 0.2 * pieces);
  }
  return total + 2e3 + 100.0 * pieces;
}

Propagator::Propagator(const MomentSystem& system)
    : system_(system),
      evaluate_(system.form.graph, system.form.size(), system.form.coefficients),
      evaluate_timed_(system.form.graph, system.form.size(), timed_nodes(system.form)),
      point_(system.form.size(), kLanes) {
  for (int c = 0; c < count_of(system.form.coefficients); ++c) {
    if (system.form.is_timed(c)) timed_.push_back(c);
  }
  if (std::ranges::count(system.form.followed, true) > 0) known_states_.emplace(system.form);
}

void Propagator::load(const NodeState::Copy& copy) {
  for (int i = 0; i < system_.form.size(); ++i) {
    point_[i][0] = copy.held[i];
  }
}

NodeState Propagator::begin(const MomentStart& start, const RuleNode& node, double t) {
  const PolynomialForm& form = system_.form;
  const int n = form.size();
  NodeState state;
  for (const bool twin : {true, false}) {
    NodeState::Copy& copy = state.copies[twin ? 1 : 0];
    state.known = copy.held = start.means(node, twin);
    const auto central = [&](const Factors& factors) {
      const double value = start.central_moment(node, factors, twin);
      if (!std::isnan(value)) return value;
      throw SolverError("these equations need moments of order " + text(count_of(factors)) +
                        " at their start, which the earlier law does not hold; raise its order");
    };
    for (const Factors& moment : system_.moments.moments) {
      double path = 1.0;
      Factors deviations;
      for (const int i : moment) {
        if (i < n) path *= state.known[i] - form.origin[i];
        if (i >= n) deviations.push_back(i - n);
      }
      copy.moments.push_back(path * central(deviations));
    }
    if (!system_.lyapunov) continue;
    copy.covariance.zero(system_.lyapunov->drift.size(), system_.lyapunov->drift.size());
    for (int i = 0, a = 0; i < n; a += form.varying[i++] ? 1 : 0) {
      for (int j = 0, b = 0; j <= i && start.varies()[i]; b += form.varying[j++] ? 1 : 0) {
        if (start.varies()[j]) copy.covariance[a][b] = copy.covariance[b][a] = central({j, i});
      }
    }
  }
  // Bounds also help the runs that continue this one, so they are kept wherever they are cheap.
  const bool is_bounded = !system_.is_gaussian && !system_.is_timed && n <= 20;
  if (is_bounded || !form.nonnegative.empty()) state.box = start.support(node);
  for (int i = 0; i < count_of(state.box); ++i) {
    state.box[i] = {state.box[i].low - form.origin[i], state.box[i].high - form.origin[i]};
  }
  for (int i = 0; i < n; ++i) {
    if (!form.held[i] || form.followed[i])
      state.known[i] = std::numeric_limits<double>::quiet_NaN();
  }
  load(state.copies[0]);
  const double* values = evaluate_(point_.data(), 1, t);
  for (int c = 0; c < count_of(form.coefficients); ++c)
    state.coefficients.push_back(values[c * kLanes]);
  return state;
}

void Propagator::check_domain(NodeState& node, const double* coefficients, double t) const {
  const PolynomialForm& form = system_.form;
  const auto fail = [&](const std::string& cause) {
    throw SolverError("at t = " + text(t) + " " + cause +
                      ", so the moments are not exact; leave the method to solve");
  };
  for (const int c : form.radicands) {
    // A forcing such as sqrt(1 + sin(t)) touches zero, and may pass it by rounding.
    if (coefficients[c] < (form.is_timed(c) ? -1e-14 : 0.0)) {
      fail("the argument of a root or logarithm is negative for some value of the parameters");
    }
  }
  for (const int c : form.divisors) {
    if (coefficients[c] * signs_[c] < 0.0) fail("a divisor passes through zero");
  }
  if (!node.box.empty() && !stays_in_domain(form, coefficients, node.box)) {
    fail("the argument of a root, abs or max may become negative");
  }
}

Flow Propagator::flow(const SparsePattern& drift, const SparsePattern* noise, const NodeState& node,
                      double span, bool twin, Meter& meter) {
  if (drift.size() > kLargestDense) {
    throw SolverError("an exponential of " + text(drift.size()) +
                      " equations is too large; use another method");
  }
  Matrix q;
  if (noise != nullptr) {
    noise->fill(node.coefficients.data(), values_);
    if (twin) jiggle(values_);
    q = noise->dense(values_);
    symmetrise(q.out(), q.rows());
  }
  drift.fill(node.coefficients.data(), values_);
  if (twin) jiggle(values_);
  const bool is_limit = std::isinf(span);
  if (is_limit) span = 1.0 / drift.rate(values_, 1.0 / drift.rate(values_, 1e30) * 1e3);
  const double rate = drift.rate(values_, span);
  if (!std::isfinite(span * rate))
    throw SolverError("a coefficient of the equations is not finite");
  Flow result(drift.dense(values_), q, span, twin ? 2 * rate : rate, meter);
  if (is_limit && !result.settle(meter)) {
    throw SolverError(
        "the moments do not settle as time goes on, so there is no stationary law with a finite "
        "variance");
  }
  return result;
}

void Propagator::collocate(NodeState& node, double from, double to, Meter& meter) {
  constexpr int stages = Collocation::kStages;
  const PolynomialForm& form = system_.form;
  if (!collocation_) collocation_ = std::make_unique<Collocation>(form, system_.moments);
  load(node.copies[0]);
  const bool is_guarded = !node.box.empty() || !form.radicands.empty() || !form.divisors.empty();
  std::vector<double> now = node.coefficients;
  const auto coefficients = [&](const double* times, double* out) {
    for (int k = 0; k < stages; ++k) {
      if (known_states_) known_states_->place(times[k], point_);
      const double* values = evaluate_timed_(point_.data(), 1, times[k]);
      for (int c = 0; c < count_of(timed_); ++c) now[timed_[c]] = values[c * kLanes];
      for (int c = 0; c < count_of(now); ++c) out[c * stages + k] = now[c];
      if (is_guarded) check_domain(node, now.data(), times[k]);
    }
    meter.charge(stages * (20.0 + evaluate_.cost() + (node.box.empty() ? 0.0 : 1e3)));
  };
  const std::vector<double> marks =
      system_.is_timed ? landmarks(system_.equations, node.known, from, to) : std::vector{from, to};
  auto& [result, twin] = node.copies;
  if (!known_states_) {
    collocation_->advance(marks, coefficients, result.moments, twin.moments, meter);
    return;
  }
  // The twin has known states of its own, so it needs a run of its own.
  KnownStates& known = *known_states_;
  for (const bool is_twin : {false, true}) {
    NodeState::Copy& copy = is_twin ? twin : result;
    load(copy);
    const std::vector<double>& ends = known.follow(point_, marks, is_twin, meter);
    for (int i = 0; i < form.size(); ++i) copy.held[i] = point_[i][0];
    std::vector<double> spare = copy.moments;
    collocation_->advance(ends, coefficients, is_twin ? spare : copy.moments,
                          is_twin ? copy.moments : spare, meter);
  }
}

void Propagator::advance(NodeState& node, double from, double to, double span, Meter& meter) {
  const SparsePattern& matrix = system_.moments.matrix;
  const bool is_fresh = node.flow_span != span;
  Route route = system_.is_timed ? Route::collocation : Route::dense;
  double rate = 0.0;
  if (is_fresh && !system_.is_timed) {
    check_domain(node, node.coefficients.data(), from);
    if (std::isfinite(span)) {
      matrix.fill(node.coefficients.data(), values_);
      rate = matrix.rate(values_, span);
      // The same span is likely to come again, as it does between evenly spaced output times.
      route = cheapest(system_.moments, 8 * span, rate, 8).second;
    }
  }
  if (route == Route::collocation) collocate(node, from, to, meter);
  for (const bool twin : {false, true}) {
    NodeState::Copy& copy = node.copies[twin ? 1 : 0];
    if (route == Route::series) {
      matrix.fill(node.coefficients.data(), values_);
      if (twin) jiggle(values_);
      move_by_series(matrix, values_, span, rate, copy.moments, meter);
    } else if (route == Route::dense) {
      if (is_fresh) copy.moment_flow = flow(matrix, nullptr, node, span, twin, meter);
      copy.moment_flow.move_vector(copy.moments, meter);
    }
    if (const auto& lyapunov = system_.lyapunov; lyapunov && copy.covariance.size() > 0) {
      if (is_fresh)
        copy.covariance_flow = flow(lyapunov->drift, &lyapunov->noise, node, span, twin, meter);
      copy.covariance_flow.move_covariance(copy.covariance, meter);
    }
    if (!all_finite(copy.moments.data(), std::ssize(copy.moments)) ||
        !all_finite(copy.covariance.data(), copy.covariance.size())) {
      throw MomentOverflow("by t = " + text(to) + " the moments overflow; lower order or the time");
    }
  }
  node.flow_span = route == Route::dense || system_.is_timed ? span : 0.0;
}

}  // namespace dgpc::detail
