#include "closure/known_states.hpp"

#include <array>
#include <utility>

#include "numerics/checks.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {
namespace {

constexpr Index kTerms = 16;
constexpr Index kStride = kTerms + 1;
// Of the last terms of a series, relative to the state. The twin's is looser, so that it differs.
constexpr double kSeriesTolerance = 1e-14;
constexpr double kTwinTolerance = 1e-12;
// Picard's iteration is explicit, so stiff states need endless segments and are left to others.
constexpr double kMostAttempts = 2e4;

using Series = std::array<double, kStride>;

Series legendre_values(double x) {
  Series p{1.0, x};
  for (int k = 1; k < kTerms; ++k) p[k + 1] = ((2 * k + 1) * x * p[k] - k * p[k - 1]) / (k + 1);
  return p;
}

// One, and then the integral of each Legendre polynomial from -1 to x.
Series legendre_integrals(double x) {
  const Series p = legendre_values(x);
  Series integrals{1.0, x + 1.0};
  for (int k = 1; k < kTerms; ++k) integrals[k + 1] = (p[k + 1] - p[k - 1]) / (2 * k + 1);
  return integrals;
}

struct SeriesRule {
  SeriesRule() {
    for (Index q = 0; q < kTerms; ++q) {
      integrals[q] = legendre_integrals(rule.nodes[q]);
      const Series p = legendre_values(rule.nodes[q]);
      for (int k = 0; k < kTerms; ++k) projection[k][q] = (2 * k + 1) * rule.weights[q] * p[k];
    }
  }
  Rule rule = gauss_legendre(kTerms);
  std::array<Series, kTerms> integrals{};
  std::array<Series, kTerms> projection{};
};

std::vector<int> followed_states(const PolynomialForm& form) {
  std::vector<int> states;
  for (int i = 0; i < form.size(); ++i) {
    if (form.followed[i]) states.push_back(i);
  }
  return states;
}

// The rates of the states, then the arguments of the functions and the divisors that read them.
std::vector<int> watched_nodes(const PolynomialForm& form, std::vector<Op>& functions) {
  std::vector<int> nodes;
  for (const int i : followed_states(form))
    nodes.push_back(form.coefficients[form.drift[i].at({})]);
  const std::vector<bool> reads = depends_on(form.graph, form.followed);
  for (const int id : form.graph.reachable(form.coefficients)) {
    const Node& node = form.graph[id];
    for (const Term& term : node.terms) {
      if (!reads[term.node] || node.op == Op::sum || (node.op == Op::product && term.weight > 0))
        continue;
      nodes.push_back(term.node);
      functions.push_back(node.op);
    }
  }
  return nodes;
}

}  // namespace

KnownStates::KnownStates(const PolynomialForm& form)
    : states_(followed_states(form)),
      evaluate_(form.graph, form.size(), watched_nodes(form, functions_)),
      samples_(std::ssize(states_) + std::ssize(functions_), kTerms) {}

// Far from zero most functions are flat, so their arguments may move by more there.
bool KnownStates::resolves_arguments() const {
  for (Index f = 0; f < std::ssize(functions_); ++f) {
    const auto [low, high] = kernels().range(samples_[std::ssize(states_) + f], kTerms);
    const double nearest = std::max({low, -high, 0.0});
    const Op op = functions_[f];
    const bool is_singular = op == Op::product || op == Op::log;
    const bool is_periodic = op == Op::sin || op == Op::cos;
    if (!(high - low <= (is_singular ? 0.0 : 3.0) + (is_periodic ? 0.0 : nearest))) return false;
  }
  return true;
}

bool KnownStates::fit(Matrix& point, double from, double to, double tolerance, Meter& meter) {
  static const SeriesRule gauss;
  const Index n = std::ssize(states_);
  double* series = &series_[series_.size() - n * kStride];
  for (Index s = 0; s < n; ++s) std::fill_n(series + s * kStride + 1, kTerms, 0.0);
  const double half = 0.5 * (to - from);
  for (int round = 0; round < 40; ++round) {
    meter.charge(kTerms * (20.0 + evaluate_.cost() + 15.0 * static_cast<double>(n)));
    for (Index q = 0; q < kTerms; ++q) {
      for (Index s = 0; s < n; ++s) {
        point[states_[s]][0] =
            kernels().dot(gauss.integrals[q].data(), series + s * kStride, kStride);
      }
      const double* values = evaluate_(point.data(), 1, from + half * (1 + gauss.rule.nodes[q]));
      for (Index r = 0; r < samples_.rows(); ++r) samples_[r][q] = values[r * kLanes];
    }
    bool has_converged = true;
    bool is_resolved = true;
    for (Index s = 0; s < n; ++s) {
      double* own = series + s * kStride;
      double change = 0.0;
      double size = std::abs(own[0]) + 1e-280;
      for (Index k = 0; k < kTerms; ++k) {
        const double term = half * kernels().dot(gauss.projection[k].data(), samples_[s], kTerms);
        change += std::abs(term - std::exchange(own[k + 1], term)) / static_cast<double>(2 * k + 1);
        size += std::abs(term);
      }
      if (!std::isfinite(size)) return false;
      // The forcing is read at times that are themselves rounded.
      const double allowed = size * (tolerance + 1e-15 * std::abs(to) / half);
      has_converged = has_converged && change <= 0.3 * tolerance * size;
      is_resolved =
          is_resolved && std::abs(own[kTerms]) + std::abs(own[kTerms - 1]) <= kTerms * allowed;
    }
    if (has_converged) return is_resolved && resolves_arguments();
  }
  return false;
}

const std::vector<double>& KnownStates::follow(Matrix& point, const std::vector<double>& landmarks,
                                               bool twin, Meter& meter) {
  ends_ = {landmarks.front()};
  series_.clear();
  double h = HUGE_VAL;
  double attempts = 0.0;
  for (const double mark : landmarks) {
    while (ends_.back() < mark) {
      const double t = ends_.back();
      for (const int i : states_) {
        series_.push_back(point[i][0]);
        series_.insert(series_.end(), kTerms, 0.0);
      }
      double end = t + 1.1 * h < mark ? t + h : mark;
      while (!fit(point, t, end, twin ? kTwinTolerance : kSeriesTolerance, meter)) {
        h = (twin ? 0.6 : 0.5) * (end - t);
        end = t + h;
        if (end > t && ++attempts < kMostAttempts + count_of(landmarks)) continue;
        throw SolverError("at t = " + text(t) + " the states without noise are too stiff for " +
                          "ExactMoments, or do not stay finite; leave the method to solve");
      }
      h *= 1.2;
      ends_.push_back(end);
      place(end, point);
    }
  }
  return ends_;
}

void KnownStates::place(double t, Matrix& point) const {
  const Index k = std::lower_bound(ends_.begin() + 1, ends_.end() - 1, t) - ends_.begin() - 1;
  const Series integrals = legendre_integrals(2 * (t - ends_[k]) / (ends_[k + 1] - ends_[k]) - 1);
  const Index n = std::ssize(states_);
  for (Index s = 0; s < n; ++s) {
    point[states_[s]][0] =
        kernels().dot(integrals.data(), &series_[(k * n + s) * kStride], kStride);
  }
}

}  // namespace dgpc::detail
