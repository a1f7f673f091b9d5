#include "sampling/stiff_steps.hpp"

#include "numerics/checks.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

// Nothing can interrupt one step, and this many explicit pieces take about a second.
constexpr double kMostPieces = 200'000;
// Of the implicit steps after a short one.
constexpr double kGrowth = 3.0;
// From this many halvings on, a first share of each step lets the fast states follow the new noise.
// Without it their jump leaves an error that grows as the step shrinks.
constexpr int kCarefulFrom = 3;
constexpr double kFirstShare = 0.125;

}  // namespace

StiffSteps::StiffSteps(const Equations& equations, Cutting cutting, int halvings)
    : implicit_(equations),
      cutting_(std::move(cutting)),
      is_careful_(halvings >= kCarefulFrom),
      noises_(std::ssize(equations.noises)) {
  for (const int count : cutting_.zooms) require_between("each of zooms", count, 1, kMostPieces);
}

void StiffSteps::begin(const std::uint64_t* keys, double side) {
  keys_ = keys;
  side_ = side * cutting_.heat;
  steps_ = 0;
  last_ = HUGE_VAL;
}

void StiffSteps::step(Walker& walker, double t, double h, const double* normals, double heat) {
  heat_ = heat;
  const std::vector<int>& zooms = cutting_.zooms;
  const bool is_window = zooms.empty() || steps_ % zooms[0] == zooms[0] / 2;
  walker.begin(t);
  take(walker, {t, h, normals, hashed(~0ULL, steps_++), 0}, is_window);
  walker.settle();
}

// NOLINTNEXTLINE(misc-no-recursion): each level is shorter
void StiffSteps::take(Walker& walker, const Piece& piece, bool is_window) {
  const double needed =
      cutting_.substep > 0.0 ? std::ceil(piece.h / cutting_.substep * (1 - 1e-9)) : HUGE_VAL;
  const bool is_whole_cut = cutting_.zooms.empty() && cutting_.substep > 0.0;
  if (needed <= 1.0) {
    walker.step(piece.t, piece.h, piece.normals, (hashed(keys_[0], piece.name) & 1U) != 0, heat_);
    last_ = piece.h;
  } else if (is_whole_cut) {
    if (needed > kMostPieces) {
      throw ModelError("substep = " + text(cutting_.substep) + " cuts a step of " + text(piece.h) +
                       " into too many pieces. Lower dt, or give zooms.");
    }
    cut(walker, piece, static_cast<Index>(needed));
  } else if (is_window && piece.depth + 1 < std::ssize(cutting_.zooms)) {
    cut(walker, piece,
        static_cast<Index>(std::min<double>(needed, cutting_.zooms[piece.depth + 1])));
  } else {
    stride(walker, piece);
  }
}

// After a shorter piece the fast states are far from rest, and one long step would let their
// nonlinear terms act for all of its length. So the same ordinary equation takes growing steps.
void StiffSteps::stride(Walker& walker, const Piece& piece) {
  walker.settle();
  for (double left = piece.h; left > 0.0;) {
    double h = left < 2 * kGrowth * last_ ? left : kGrowth * last_;
    const bool is_opening = is_careful_ && h == piece.h;
    if (is_opening) h *= kFirstShare;
    const double heat = heat_ * std::sqrt(h / piece.h);
    implicit_(walker.block(), piece.t + (piece.h - left), h, piece.normals, heat);
    left -= h;
    last_ = is_opening ? piece.h : h;
  }
  walker.begin(piece.t + piece.h);
}

// Given the sum S of n standard normals, the first is S / n + sqrt(1 - 1 / n) times a fresh one.
// NOLINTNEXTLINE(misc-no-recursion)
void StiffSteps::cut(Walker& walker, const Piece& whole, Index count) {
  const Index width = noises_ * kLanes;
  if (std::ssize(bridges_) == whole.depth) bridges_.emplace_back(2, width);
  double* sum = bridges_[whole.depth][0];
  double* next = bridges_[whole.depth][1];
  std::copy_n(whole.normals, width, sum);
  scale(sum, std::sqrt(static_cast<double>(count)), width);
  const double h = whole.h / static_cast<double>(count);
  for (Index k = 0; k < count; ++k) {
    const std::uint64_t name = hashed(whole.name, k);
    const double share = 1 / static_cast<double>(count - k);
    for (Index j = 0; j < noises_; ++j) fill_normals(keys_, hashed(~name, j), next + j * kLanes);
    scale(next, side_ * std::sqrt(1 - share), width);
    kernels().combine(next, next, share, sum, width);
    kernels().combine(sum, sum, -1.0, next, width);
    take(walker, {whole.t + static_cast<double>(k) * h, h, next, name, whole.depth + 1},
         k == count / 2);
  }
  work_ += 2.0 * static_cast<double>(count * width);
}

}  // namespace dgpc::detail
