// The part of the line that paths can visit, cut into pieces with smooth coefficients.
//
// The chart grows outwards from one start, in panels on which polynomials follow the coefficients.
// It ends at a boundary, at a point that no path crosses, or so far out that the coefficients
// follow powers. Each level of refinement has finer panels, and goes closer to every end.
#pragma once

#include <vector>

#include "numerics/workers.hpp"
#include "passage/panel.hpp"
#include "passage/reduction.hpp"
#include "passage/tip.hpp"

namespace dgpc::detail::passage {

// More panels than this take seconds.
constexpr int kMostPanels = 100'000;

struct Piece {
  Tip first;
  Tip last;
  std::vector<double> edges;  // of its panels, from first to last

  void reverse();
  // The tolerance on a panel. Formulas lose digits close to a singular point.
  [[nodiscard]] double tolerance(int level, double x) const;
};

// The coefficients of the one state, for one value of the parameters. It serves one thread.
class Terrain {
 public:
  explicit Terrain(const Reduction& reduction);

  void set(const std::vector<double>& values) { when_.values = values; }
  Local at(double x) { return coefficients_.at(when_, x); }
  // At the points of the panel of a piece from `from` to `to`. The drift is counted that way too.
  void on_panel(const Piece& piece, double from, double to, Stages& drift, Stages& diffusion);
  // The first seam on the way from `from` to `to`, or NaN. Without noise, zeros of the drift count.
  double seam(double from, double to, bool quiet);
  // Whether a root or a logarithm in the drift has a negative argument.
  bool is_outside(double x);

 private:
  Terrain(Equations equations, Equations driven, int state);

  std::vector<int> guards_;
  Coefficients coefficients_;
  Coefficients rests_;
  Instant when_{0.0, {}};
  std::vector<double> places_;
  std::vector<Local> locals_;
};

struct Chart {
  // `starts` spans the starts that are not absorbed at once, and `anchor` is one of them.
  Chart(Terrain& terrain, Wall lower, Wall upper, Range starts, double anchor, int level);

  std::vector<Piece> pieces;   // in increasing order
  std::array<Wall, 2> ends{};  // a boundary that paths cannot get to is left open
  unsigned doubts = 0;
};

}  // namespace dgpc::detail::passage
