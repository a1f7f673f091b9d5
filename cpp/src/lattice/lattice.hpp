// Recombination with structure: the points hand their weights to the nodes of an even lattice.
//
// Each point is spread by a quintic B-spline, which a filter along each axis then takes back. That
// keeps every moment to degree five, and smooth functions far better than that suggests. No system
// is solved, and additive noise is part of the same filter. A weight can come out negative, by
// about as much as the lattice fails to resolve the law.
#pragma once

#include <array>
#include <vector>

#include "dgpc/methods.hpp"
#include "lattice/frame.hpp"
#include "lattice/taps.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

// What one recombination of a law passes on to the next.
struct Resolution {
  Matrix axes;                               // Frame::from_axes()
  std::array<double, kMostAxes> spacings{};  // in standard deviations
  int calm_steps = 0;                        // for which the spacings need no new look
};

class Lattice {
 public:
  // `random` is as for Frame.
  Lattice(const Cubature& method, std::vector<int> random, Workers& workers);

  // Also adds Gaussian noise with the covariance `blur`. `from` may be `to`, and its weights sum to
  // one. Throws SolverError if its tails are too long for a lattice.
  void operator()(const Cloud& from, const Matrix& blur, Resolution& resolution, Cloud& to);

 private:
  struct Axis {
    double spacing = 0.0;
    double first = 0.0;  // the place of the first node, in spacings from the centre
    Index count = 0;
    Taps taps;
  };

  void inherit(const Resolution& resolution);
  void place(const Cloud& cloud);
  void lay_out(Index axis, double centre, Index points);
  void filter();
  [[nodiscard]] double true_sd(const Cloud& cloud, Index axis) const;
  void adapt(const Cloud& cloud, Resolution& resolution);
  void collect(Cloud& cloud);

  [[nodiscard]] Index size() const { return grid_.strides[grid_.rank]; }
  [[nodiscard]] double* inside(Buffer& nodes) const { return nodes.data() + margin_; }

  double spacing_;
  double memory_limit_;
  double smooth_;  // the roughness that the spacings aim at
  double smooth_if_noisy_;
  Workers& workers_;
  Frame frame_;
  std::array<Axis, kMostAxes> axes_;
  Grid grid_{};
  Index margin_ = 0;  // of zeros before and after the nodes
  Matrix places_;
  Buffer nodes_;
  Buffer spare_;
  Buffer along_;
};

}  // namespace dgpc::detail
