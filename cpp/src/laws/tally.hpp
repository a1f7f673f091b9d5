// What a law of points knows beyond their places: who was absorbed, how fast, and the expectations
// that the engine was asked to watch.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"

namespace dgpc::detail {

// The tables have a row for each independent group of sampled paths, and the law's figure is the
// average of the rows. A deterministic engine gives one row.
struct Tally {
  static constexpr int kAlive = -1;
  // The columns of `sums` for one expression f: E[f; alive], E[|f|; alive], and the same for the
  // absorbed.
  enum Sum : int { kAliveSum, kAliveSize, kAbsorbedSum, kAbsorbedSize, kSums };

  // For each point, kAlive or the number of the boundary that absorbed it. It is empty if the model
  // has no absorbing boundary.
  std::vector<int> fates;
  // The rate of absorption, with a column for each absorbing boundary.
  Matrix fluxes;
  // kSums columns for each watched expression.
  Matrix sums;
  // Only in the last law of a sampled run: what each group lost in each step, boundary by boundary.
  // Error control takes the fluxes from these, and does not keep them.
  Matrix losses{};

  [[nodiscard]] bool is_alive(Index point) const { return fates.empty() || fates[point] == kAlive; }
  // Throws ModelError unless it fits a law of this many points.
  void check(Index points) const;
  // That of `count` points from `first` on, which are one of `groups` equal parts of the law.
  [[nodiscard]] Tally part(Index first, Index count, Index group, Index groups) const;
};

constexpr int kAlive = Tally::kAlive;

// The average of the rows.
std::vector<double> averaged(const Matrix& rows);

}  // namespace dgpc::detail
