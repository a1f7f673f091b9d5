// The backward equation of two states on one grid.
//
// With the generator L, the probability p of an exit obeys L p = 0, and is 1 on that boundary and 0
// on the others. The moments m_k = E[T^k; that exit] obey L m_k = -k m_(k-1), and vanish on every
// absorbing boundary. Where no noise acts across a boundary, these conditions hold only on the part
// through which the drift leaves. One factorisation serves all exits and moments.
//
// The derivatives are differences of sixth order, which lean in the direction of the drift as far
// as that outweighs the noise. The monotone scheme has exponentially fitted rates between
// neighbours instead. It is crude, but its solutions are positive on any grid.
//
// Sources: Gardiner, Stochastic Methods (2009), section 6.6; Oleinik and Radkevich, Second Order
// Equations with Nonnegative Characteristic Form (1973), chapter 1.
#pragma once

#include "passage/band.hpp"
#include "passage/span.hpp"

namespace dgpc::detail::passage {

using GridValues = std::vector<double>;

// The drifts, the diffusions along each axis, and the mixed one: L = a_k d_k + D_k d_k^2 + C d_0
// d_1.
struct Motion {
  std::array<double, 2> drift;
  std::array<double, 2> diffusion;
  double mixed;
  bool is_outside = false;  // of the domain of the drift
};

class MotionField {
 public:
  MotionField(const Reduction& reduction, std::vector<double> values);
  // At points whose two states are given.
  std::vector<Motion> at(const std::vector<std::array<double, 2>>& points);

  bool has_left_domain = false;
  bool loses_outside = false;  // otherwise a root or a logarithm is clamped there

 private:
  MotionField(Equations equations, const std::vector<int>& states, std::vector<double> values);

  std::vector<int> states_;
  std::vector<double> values_;
  int noises_;
  int guards_;
  Evaluator evaluator_;
};

// Nodes are numbered along the shorter axis first, or along axis 0 if they are equally long.
class BackwardGrid {
 public:
  BackwardGrid(MotionField& field, const std::array<Span, 2>& spans, std::array<Ticks, 2> ticks,
               bool monotone, Workers& workers);

  // p, m_1 and m_2 at the nodes.
  [[nodiscard]] std::array<GridValues, 3> moments(int exit) const;
  // Adds the weights with which values at the nodes give `weight` times the value at a point in y.
  void deposit(GridValues& weights, std::array<double, 2> y, double weight) const;
  // For the monotone scheme: how often paths from these starts step from each node to its lower and
  // upper neighbour along each axis. A step out of the box counts too.
  [[nodiscard]] std::vector<std::array<double, 4>> steps(GridValues starts) const;

  std::array<Ticks, 2> ticks;

 private:
  void add_row(const std::array<Span, 2>& spans, std::array<int, 2> at, Motion motion);
  void add_axis(Index node, int axis, int at, double drift, double diffusion);

  bool monotone_;
  std::array<Index, 2> strides_;
  RateBand band_;
  std::vector<int> exits_;      // for each node, the boundary that absorbs there, or -1
  std::vector<bool> is_timed_;  // false where a boundary condition replaces the equation
  std::vector<std::array<double, 4>> rates_;
};

}  // namespace dgpc::detail::passage
