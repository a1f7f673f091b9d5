// Variables in which the answers depend tamely on a wide input law, and Gauss rules in them.
//
// The moments of a lognormal law do not determine it, so its own Gauss rules run off into the tail
// and settle on wrong values for a function such as 1 / (1 + x). Rules in its logarithm converge.
// One family of maps serves all wide laws, whether they come from a formula or from samples:
//
//   u = asinh((x - centre) / scale).
//
// With the centre at the edge of a skewed law this is a logarithm, and with the centre at the
// median it draws in two heavy tails. Any such map gives a valid rule, so rough quantiles are
// enough to choose it.
//
// Source: Ernst, Mugler, Starkloff and Ullmann, On the convergence of generalized polynomial chaos
// expansions, ESAIM: M2AN 46 (2012).
#pragma once

#include <cmath>
#include <vector>

#include "engine/inputs.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {

// The map from a variable to its tame form. It is the identity for a law that is not wide.
struct Taming {
  double centre = 0.0;
  double scale = 0.0;  // zero for the identity

  [[nodiscard]] bool is_identity() const { return scale == 0.0; }
  [[nodiscard]] double tame(double x) const {
    return is_identity() ? x : std::asinh((x - centre) / scale);
  }
  [[nodiscard]] double raw(double u) const {
    return is_identity() ? u : centre + scale * std::sinh(u);
  }
};

// The law of one variable as distinct increasing values, with positive weights that sum to one.
struct SortedLaw {
  // Points whose weight is not positive are left out.
  SortedLaw(const double* points, const double* masses, Index n);
  // One coordinate of a source. Throws ModelError if the source is not held as points.
  explicit SortedLaw(const Source& source, int coordinate = 0);

  [[nodiscard]] Index count() const { return std::ssize(values); }
  // The share of the mass plus the share of the variance in a range of the values.
  [[nodiscard]] double importance(Index begin, Index end) const;

  std::vector<double> values;
  std::vector<double> weights;
  double mean = 0.0;
  double variance = 0.0;
  double width = 0.0;  // see width_of
  Taming taming;
};

// A rule of at most `nodes` points for a scalar source, in the source's own coordinate. It is one
// Gauss rule in the tame variable, or several side by side when there are many nodes. It is the
// source itself once `nodes` reaches the number of its points.
Rule tame_rule(const Source& source, int nodes);

// The sigma of the lognormal law that is as skewed or as heavy-tailed as the widest coordinate of
// the source. It is 0 for normal and uniform laws, for a few atoms, and for a polynomial chaos.
double width_of(const Source& source);

}  // namespace dgpc::detail
