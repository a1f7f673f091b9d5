// One axis of the grid on which the backward equation of two states is solved.
//
// The state x is first written in a coordinate y, which is logarithmic towards an edge that paths
// only ever approach, such as a price's zero. The nodes are then evenly spaced in a sum of inverse
// hyperbolic sines of y, each of which draws them towards one place.
#pragma once

#include <array>
#include <vector>

#include "passage/reduction.hpp"

namespace dgpc::detail::passage {

struct SpanEnd {
  enum class Kind {
    open,    // where the box is cut off
    exit,    // an absorbing boundary
    mirror,  // a reflecting one
    edge,    // the noise dies, and the drift turns paths back
    trap,    // the noise and the drift both die
  };
  Kind kind = Kind::open;
  int exit = -1;
  bool singular = false;  // the solution is not smooth there
};

struct Focus {
  double at;
  double width;
  double weight;
};

struct Span {
  Span() = default;
  // Finds the ends. `values` is a typical start, and `other` is the second state.
  Span(const Reduction& reduction, const Walls& walls, int state, int other,
       const std::vector<double>& values);

  [[nodiscard]] double to_y(double x) const;
  // The state, and the first two derivatives of y with respect to it.
  [[nodiscard]] std::array<double, 3> from_y(double y) const;

  bool quiet = true;  // no noise moves this state itself
  std::array<SpanEnd, 2> ends;
  std::vector<double> seams;  // kinks, jumps and the centres of sharp features, in x
  std::array<double, 2> limits{-kEndless, kEndless};  // of x
  std::array<double, 2> remote{-kEndless, kEndless};  // the edges that y puts at infinity
  std::array<double, 2> box{};                        // in y
};

// The nodes of a span. The coordinate s counts them.
struct Ticks {
  struct Node {
    double y;
    double x;
    double slope;      // ds / dx
    double curvature;  // its derivative
  };

  Ticks(const Span& span, std::vector<Focus> foci, int count);

  [[nodiscard]] int size() const { return count_of(nodes); }
  [[nodiscard]] double place_of(double y) const { return (stretched(y)[0] - origin_) / step_; }
  // Drops the nodes outside this range of y.
  void cut(double low, double high);

  std::vector<Node> nodes;

 private:
  // The sum, and its first two derivatives.
  [[nodiscard]] std::array<double, 3> stretched(double y) const;

  std::vector<Focus> foci_;
  double origin_;
  double step_;
};

}  // namespace dgpc::detail::passage
