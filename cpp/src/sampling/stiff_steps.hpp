// The steps of sampled paths that pass over a model's fastest scale, or look into it.
//
// An implicit step (motion/implicit_step.hpp) lacks what the quick fluctuations of a fast state do
// through a nonlinear term, and halving it shows nothing of that until it is as short as they are.
// So a few paths are run again with the same noise, but with their steps cut by a Brownian bridge
// into ordinary explicit ones. The difference corrects the many implicit paths.
//
// If cutting every step would take too long, one step in m0 is cut into m1 implicit pieces, one of
// those into m2, and so on down to explicit steps. The noises of different pieces are independent,
// so the effects that are quadratic in them add up. What cut number j changes, times m0 ... m(j-1),
// therefore stands for the whole time, and the cost grows with the logarithm of the fast rate.
#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "motion/implicit_step.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail {

struct Cutting {
  double substep = 0.0;      // the longest explicit step, or zero for implicit steps only
  std::vector<int> zooms{};  // m0, m1 and so on. Without any, every step is cut
  double heat = 1.0;         // how many times too wide the bridges are
};

// One instance serves one thread.
class StiffSteps {
 public:
  // `halvings` is how often the steps have been halved, which shows how fine a result is wanted.
  StiffSteps(const Equations& equations, Cutting cutting, int halvings);

  // Call it before each walk. The bridge takes its normals from `keys`, which must last, and gives
  // them the sign of `side`.
  void begin(const std::uint64_t* keys, double side);
  // Like Walker::step, on the walker's block.
  void step(Walker& walker, double t, double h, const double* normals, double heat = 1.0);
  double take_work() { return implicit_.take_work() + std::exchange(work_, 0.0); }

 private:
  struct Piece {
    double t;
    double h;
    const double* normals;
    std::uint64_t name;  // the same in every run that has this piece
    int depth;
  };

  void take(Walker& walker, const Piece& piece, bool is_window);
  void stride(Walker& walker, const Piece& piece);
  void cut(Walker& walker, const Piece& whole, Index count);

  ImplicitStep implicit_;
  Cutting cutting_;
  bool is_careful_;
  Index noises_;
  const std::uint64_t* keys_ = nullptr;
  double side_ = 1.0;
  double heat_ = 1.0;
  double last_ = 0.0;  // the length of the last piece
  Index steps_ = 0;
  std::deque<Matrix> bridges_;  // at each depth: the sum of the normals to come, and the next ones
  double work_ = 0.0;
};

}  // namespace dgpc::detail
