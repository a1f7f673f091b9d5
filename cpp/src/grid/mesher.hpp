// Fits the box and the elements of a grid to the law that it holds.
//
// The error of a Galerkin method in an expectation is about the product of the errors with which
// the grid resolves the density and the backward solution. Taking the two as alike, an element is
// fine if its importance times the square of its relative roughness is within the tolerance.
// Importance counts the flux through an element as well as its mass, so barriers between wells are
// resolved. Elements end on the seams of the coefficients, and shrink geometrically towards
// singular ends.
//
// A rare event of chance P cannot gain more than min(1, m / P) of itself from a part of the law of
// mass m. Where one is in demand, elements therefore keep their relative accuracy down to the mass
// P.
#pragma once

#include <utility>
#include <vector>

#include "grid/accuracy.hpp"
#include "grid/coefficients.hpp"

namespace dgpc::detail {

inline bool holds_back(const End& end) { return end.kind != EndKind::open; }

// Whether the mass that has reached a singular end must be told from the mass that is about to.
// The rough part of the last element is then counted on the wrong side.
inline bool counts_arrivals(const End& end, const Accuracy& accuracy) {
  return end.reached && end.kind == EndKind::absorbing && (end.exits || accuracy.pointwise);
}

class Mesher {
 public:
  Mesher(Coefficients& coefficients, const Accuracy& accuracy, const ElementBasis& basis)
      : coefficients_(coefficients), accuracy_(accuracy), basis_(basis) {}

  // A grid for sorted point masses that are each about to spread by `width`. With more than a few
  // points, it takes them for a density and follows that.
  void cover(Profile& law, const Rule& masses, double width, const Instant& when);
  // Decides anew what the ends that lie on seams do at this time.
  void classify(Profile& law, const Instant& when);

  // Changes `start`, the law before a step, wherever the step's `result` was not resolved or was
  // cut off. It returns whether it did. `horizon` is the time still to go, and `retries` is how
  // often this step has been repeated.
  bool repair(Profile& start, const Profile& result, const Instant& when, double horizon,
              int retries);
  // Prepares an accepted law for the next step: merges, splits, and drops what no longer matters.
  // It returns the relative error from the mass that was lost or dropped.
  double tidy(Profile& law, const Instant& when, double horizon);
  // Adds elements on one side, but none beyond a wall or a seam that holds the law back.
  void extend(Profile& law, int side, int count, const Instant& when);
  // The probability that each side has lost since this was last asked.
  std::array<double, 2> take_spilled() { return std::exchange(spilled_, {}); }

 private:
  struct Verdict {
    double excess;   // the estimated error over the tolerance; zero if no split would help
    double content;  // the mass times its importance
    double traffic;  // the same for the mass that would pass through within the horizon, at most 1
  };
  Verdict judge(const Profile& law, const Element& element, const Instant& when, double horizon);
  void split(const Profile& law, const Element& element, double excess,
             std::vector<Element>& parts) const;
  void fill(Profile& law, const Rule& masses, double low, double high) const;
  void merge(Profile& law, const Instant& when, double horizon);
  // What a mass at x matters, to the moments or to a rare event.
  [[nodiscard]] double content(const Profile& law, double x, double bulk) const;
  Rarity rarity(const Profile& law, const Instant& when);
  [[nodiscard]] double leak(const Profile& law, int side) const;
  void measure(const Profile& law);

  Coefficients& coefficients_;
  const Accuracy& accuracy_;
  const ElementBasis& basis_;
  Spread spread_{0.0, 0.0};
  double widest_ = 0.0;
  std::array<double, 2> spilled_{};
  std::vector<double> probes_;
  std::vector<Local> local_;
};

}  // namespace dgpc::detail
