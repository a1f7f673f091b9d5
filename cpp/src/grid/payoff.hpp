// The expectation of one watched function f under a law on a grid.
//
// The elements are cut at the kinks and jumps of f. Each piece then takes a Gauss rule for f times
// the element's polynomial density, and is halved until f is resolved on it. The same pass finds
// out how far into the tails the grid has to be accurate for this f.
#pragma once

#include <span>
#include <vector>

#include "grid/exits.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

struct Integral {
  // Of the positive and the negative part of f. A density that dips below zero can make them dip.
  std::array<double, 2> parts{};
  double support = 0.0;  // the mass on which f is not zero
  double doubt = 0.0;    // the error that halving or dividing could not remove
  // On each side of the mean, the largest |f| where it matters or may matter.
  std::array<double, 2> heights{};
  // The same where f starts anew beyond the box.
  std::array<double, 2> prospects{};
  double finest = HUGE_VAL;  // as in Demand

  [[nodiscard]] double sum() const { return std::max(parts[0], 0.0) - std::max(parts[1], 0.0); }
  [[nodiscard]] double size() const { return std::abs(parts[0]) + std::abs(parts[1]); }
  void add(double value, double weight);
  // Adds the parts, the support and the doubt.
  void add(const Integral& other, double weight);
};

class Payoff {
 public:
  Payoff(Equations& equations, int node, int state, double tolerance, Workers& workers);

  // Whether f has a kink or a jump in the state.
  [[nodiscard]] bool is_kinked() const { return is_kinked_; }
  // Whether it has one that moves with time or with another state. The steps cannot end where an
  // absorbed path meets such a kink.
  [[nodiscard]] bool has_loose_kink() const { return has_loose_kink_; }

  // `when` has the time at which f is read, and the values of the other variables.
  Integral over(const std::vector<Element>& elements, const ElementBasis& basis,
                const Instant& when);
  // Over sorted point masses.
  Integral over(Rule masses, const Instant& when);
  // Over a whole law, with what f demands of its grid.
  Integral over(const Profile& law, const Instant& when, Coefficients& model);
  // Over the paths that stopped within one element in time, given at its nodes.
  Integral over(std::span<const Stop> path, const ElementBasis& basis, double time);
  // At points that differ in all the variables. `block` is as an Evaluator takes it.
  const double* at(const double* block, Index lanes, double time);

 private:
  struct Piece {
    int element;
    Element span;
    Integral integral{};
    double mass = 0.0;
    double rough = 0.0;  // of f, in its own units
  };
  Payoff(Equations& equations, int node, const std::vector<int>& switches, int state,
         double tolerance, Workers& workers);
  std::vector<double> read(Evaluator& evaluator, int rows, const std::vector<double>& x,
                           const Instant& when);
  std::vector<double> cuts_among(std::vector<double> x, const Instant& when);
  double root(int which, Interval bracket, bool is_positive_below, const Instant& when);
  void measure(std::vector<Piece>& pieces, const std::vector<Element>& elements,
               const ElementBasis& basis, const Instant& when);
  std::vector<Piece> pieces_of(const std::vector<Element>& elements, const ElementBasis& basis,
                               const Instant& when);
  double prospect(const Profile& law, int side, bool discounts, const Instant& when,
                  Coefficients& model);

  int state_;
  int switch_count_;
  bool is_kinked_;
  bool has_loose_kink_ = false;
  double tolerance_;
  Workers* workers_;
  Evaluator value_;
  Evaluator switches_;
  Matrix block_;
  std::span<const Stop> path_;  // while it is set, x is a local time along it
};

}  // namespace dgpc::detail
