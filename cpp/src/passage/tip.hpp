// The end of a stretch of the line on which dx = a dt + sqrt(2 D) dW has smooth coefficients.
//
// At the distance d from a singular point, a and D behave like powers of d, and at an infinite end
// like powers of the distance from the start. The push k = a d / D, with a counted inwards, and the
// power s of d / D then decide Feller's class of the end. With e = 1 at a point and e = -1 at
// infinity, the end attracts paths if k < e, and its speed measure is finite if e s + k > 0.
//
// Source: Karlin and Taylor, A Second Course in Stochastic Processes (1981), section 15.6.
#pragma once

#include <functional>

#include "grid/coefficients.hpp"

namespace dgpc::detail::passage {

// The coefficients at a distance from the end, with the drift counted inwards.
using Probe = std::function<Local(double)>;

// The logarithms of the three functions of sweep.hpp.
struct Slopes {
  double scale;  // of r, which is infinite if no path is lost at the end
  double mean;
  double variance;
};

struct Tip {
  struct Powers {
    double distance = 0.0;
    double push = 0.0;
    double power = 1.0;
    double log_time = 0.0;  // of d / D
  };

  // A point at which a piece of about this length ends. `inward` is 1 or -1.
  static Tip at_point(const Probe& probe, double at, double inward, double length, bool quiet,
                      int level);
  // An infinite end that the panels approach as far as this distance.
  static Tip at_infinity(const Probe& probe, double at, double distance);

  [[nodiscard]] bool attracts() const;
  // Whether paths get there in a finite time.
  [[nodiscard]] bool is_reached() const {
    return !singular || (brief && (quiet ? pull < 0 : attracts()));
  }
  // Whether paths that the end attracts are lost, if no boundary is placed there.
  [[nodiscard]] bool keeps(bool is_mirror) const;
  // Whether a singularity is too weak to hold paths up.
  [[nodiscard]] bool is_mild() const;
  // The solution at `near` or at `next` that stays bounded, or that vanishes if paths are lost.
  [[nodiscard]] Slopes slopes(bool lost, bool at_next = false) const;

  double at = 0.0;
  double gap = 0.0;    // panels stay this far from a singular point
  double sense = 1.0;  // e
  bool quiet = false;  // there is no noise on this side
  bool singular = false;
  bool has_pole = false;  // in the drift
  bool brief = true;      // the time to halve the distance shrinks like a power of it
  bool dies = false;      // the drift vanishes at the end
  double pull = 0.0;      // the inward drift
  double noise = 0.0;     // the rounding error of the powers
  Powers near;
  Powers next;  // twice as far from the end

 private:
  void measure(const Probe& probe, double distance);
  // A combination of the powers, or zero if it is tending to zero.
  [[nodiscard]] double settled(double at_near, double at_next) const;
};

// Whether paths cross a point from the side of `from` to that of `to`.
bool crosses(const Tip& from, const Tip& to);

}  // namespace dgpc::detail::passage
