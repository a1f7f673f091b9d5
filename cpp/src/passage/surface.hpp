// First passage of two states: chooses a box, and solves the backward equation in it.
//
// The box comes from the monotone scheme on a coarse grid, which counts how often paths cross each
// grid line outwards. A crossing is weighted by what it adds to each exit's probability and second
// moment. An open side moves until the count there is negligible, and the nodes gather where it is
// not small. The effect of the box is then measured, by cutting off its outer nodes. The axis along
// which a first refinement changes more gets more of the nodes.
#pragma once

#include "passage/backward.hpp"

namespace dgpc::detail::passage {

class Surface {
 public:
  // `starts` has a row for each of the two states. Crossings below `negligible` are left out.
  Surface(const Reduction& reduction, std::vector<double> values, const Matrix& starts,
          const std::vector<double>& weights, double negligible, Workers& workers);

  // For the starts that are not absorbed at once, with about `count` nodes along each axis. The
  // probabilities add up to at most the weight of those starts. A figure that the grid does not
  // even give the right sign is NaN. To `cut` is to lose the outer nodes, and any outside the
  // domain.
  std::vector<Exit> exits(int count, bool cut, Workers& workers);

  std::vector<double> at_once;  // the weight that each boundary absorbs at the start
  [[nodiscard]] unsigned doubts() const {
    const bool is_sharp = !features_[0].empty() || !features_[1].empty();
    return (is_sharp ? kSharp : 0U) | (is_endless_ ? kFarField : 0U) |
           (field_.has_left_domain ? kOutsideDomain : 0U);
  }

 private:
  struct Side {
    double core = 0.0;   // most paths stay within this
    double inner = 0.0;  // and nearly all within this
    int chases = 0;      // how often it has moved only to follow paths that do not return
    bool is_endless = false;
  };

  // How often paths step outwards from each grid line.
  struct Crossings {
    std::vector<double> plain;
    std::vector<double> exiting;  // weighted by the probabilities of the exits
    std::vector<double> late;     // and by their second moments too
  };

  void look_further(double negligible, Workers& workers);
  void find_features(int axis);
  std::vector<Exit> solve(std::array<int, 2> counts, bool cut, Workers& workers);
  void fit_box(double negligible, Workers& workers);
  bool move_side(int axis, int side, const Ticks& ticks, const Crossings& crossings,
                 double negligible, bool may_shrink);
  [[nodiscard]] std::vector<Focus> foci(int axis, int count);
  [[nodiscard]] GridValues start_weights(const BackwardGrid& grid) const;

  MotionField field_;
  bool is_endless_ = false;
  std::array<Span, 2> spans_;
  std::vector<std::array<double, 2>> starts_;  // in y
  std::vector<double> weights_;
  std::array<double, 2> centre_{};
  std::array<std::array<double, 2>, 2> extent_{};  // of the starts
  std::array<std::array<Side, 2>, 2> sides_{};
  std::array<std::vector<Focus>, 2> features_;
  std::vector<bool> is_reached_;
  std::array<double, 2> shares_{1.0, 1.0};  // of the count of nodes, for each axis
};

}  // namespace dgpc::detail::passage
