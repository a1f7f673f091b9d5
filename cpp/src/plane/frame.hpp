// The model's boundaries, in coordinates in which they stand still.
//
// A state x is shift(t) + scale(t) y, and the grid is laid out in y. One moving boundary sets the
// shift, and two set the scale as well. At the start, y is x.
//
// A state that no coefficient reads, such as an integral, may travel many times its spread. Its
// frame can glide along at a constant speed, which leaves the coefficients constant in time.
#pragma once

#include <optional>

#include "laws/tally.hpp"
#include "plane/block.hpp"

namespace dgpc::detail::plane {

struct Fence {
  double level;
  int number;  // among the model's boundaries
  bool absorbs;
};

// The frame along one axis at one time.
struct Placement {
  double shift = 0.0;
  double scale = 1.0;
  double shift_rate = 0.0;
  double scale_rate = 0.0;

  [[nodiscard]] double state(double y) const { return shift + scale * y; }
};

class Frame {
 public:
  Frame(Equations& equations, Block& block);

  // Reads the levels at the start, for the parameters that the block holds. Throws SolverError if
  // one is not a number.
  void fix(double start);

  // The nearest boundary on that side.
  [[nodiscard]] const std::optional<Fence>& fence(int axis, int side) const {
    return fences_[axis][side];
  }
  // Of the paths that get there.
  [[nodiscard]] int fate(int axis, int side) const {
    const std::optional<Fence>& nearest = fences_[axis][side];
    return nearest && nearest->absorbs ? nearest->number : kAlive;
  }
  [[nodiscard]] bool is_fenced() const { return !boundaries_.empty(); }
  [[nodiscard]] int absorbing() const { return absorbing_; }
  // Whether a boundary moves.
  [[nodiscard]] bool moves() const { return moves_[0] || moves_[1]; }
  [[nodiscard]] bool is_still() const { return !moves() && speeds_ == Pair{}; }
  [[nodiscard]] bool may_glide(int axis) const { return may_glide_[axis]; }
  // Until the next call of `fix`.
  void glide(int axis, double speed) { speeds_[axis] = speed; }
  // Throws SolverError once two boundaries have met.
  std::array<Placement, 2> at(double t);
  // The state at the place y of an axis. On a boundary it is that level to the last bit.
  std::vector<double> states(int axis, std::vector<double> places, double t);

 private:
  Block& block_;
  std::vector<Boundary> boundaries_;
  int absorbing_;
  std::array<bool, 2> moves_{};
  std::array<bool, 2> may_glide_{};
  Pair speeds_{};
  double start_ = 0.0;
  Formulas levels_;  // then their rates
  std::array<std::array<std::optional<Fence>, 2>, 2> fences_;
};

}  // namespace dgpc::detail::plane
