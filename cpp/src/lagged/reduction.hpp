// Reduces the generator L of two states on a grid to one small matrix for each state.
//
// The stationary weights w are the left null vector of L. For the centred state f,
//
//   Cov(g(0), f(lag)) = sum w g exp(lag L) f,
//   S(omega) = 2 sum w (grad u)* D (grad u),  with u = (i omega - L)^-1 f.
//
// The second is 2 Re sum w f u written as a sum of squares, so a far tail keeps its digits. Both
// are projected on the rational Krylov space of f with a few real poles. Its basis is orthonormal
// under |w|, in which L damps every function, so that the small matrix is stable too.
//
// Source: Guettel, Rational Krylov approximation of matrix functions, GAMM-Mitteilungen 36 (2013).
#pragma once

#include <optional>

#include "engine/engine.hpp"
#include "lagged/backward.hpp"

namespace dgpc::detail::lagged {

// In a basis whose first function is f / length.
struct Reduced {
  Matrix generator;  // upper Hessenberg
  Matrix outputs;    // the covariance of each state with each function of the basis
  Matrix form;       // that of S
  double length;
};

class Reduction {
 public:
  // Finds the stationary weights.
  Reduction(const Setup& setup, const std::array<Axis, 2>& axes, Matrix fields);
  Reduction(const Reduction&) = delete;
  Reduction& operator=(const Reduction&) = delete;
  ~Reduction() = default;

  [[nodiscard]] const Buffer& weights() const { return weights_; }
  // The change of the weights in their last iteration. It is large if the grid falls into parts
  // between which less passes than rounding.
  [[nodiscard]] double unsettled() const { return unsettled_; }
  // Starts the spaces with the poles zero and infinity.
  void begin();
  void add_pole(double pole) { resolvents_.emplace_back(generator_, pole, workers_); }
  // Adds functions to each space, taking the poles in turn.
  void extend(int count);
  [[nodiscard]] Reduced reduced(int state);

 private:
  struct Space {
    Matrix basis;  // a row for each function, times the roots of |w|
    double length = 0.0;
    bool is_complete = false;
  };

  void settle();
  void step(const Resolvent* resolvent);
  void append(Space& space, Buffer u) const;
  void function(const Space& space, Index k, Buffer& u) const;

  Workers workers_;
  Backward generator_;
  std::array<Buffer, 2> states_;
  std::optional<Resolvent> inverse_;
  std::vector<Resolvent> resolvents_;
  Buffer weights_;
  Buffer roots_;
  std::array<Space, 2> spaces_;
  double unsettled_ = 0.0;
  std::size_t turn_ = 0;
};

}  // namespace dgpc::detail::lagged
