// The coefficients of a model with one state, and the places where they need a panel to end.
#pragma once

#include <vector>

#include "passage/panel.hpp"
#include "passage/reduction.hpp"
#include "passage/tip.hpp"

namespace dgpc::detail::passage {

constexpr double kNoSeam = std::numeric_limits<double>::quiet_NaN();

// A stretch of the line between two seams.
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
  // The first seam on the way from `from` to `to`, or kNoSeam. Without noise, zeros of the drift
  // count.
  double seam(double from, double to, bool quiet);
  // Whether a root or a logarithm in the drift has a negative argument.
  bool is_outside(double x);

 private:
  Terrain(Equations equations, int state);
  double table_row(double from, double to);

  Coefficients coefficients_;  // which guard the roots and logarithms of the drift
  Coefficients seams_;         // which guard the numbers of the rows of tables
  Coefficients rests_;
  Instant when_{0.0, {}};
  std::vector<double> places_;
  std::vector<Local> locals_;
};

}  // namespace dgpc::detail::passage
