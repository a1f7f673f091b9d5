// Where a noise meets the end of a domain, as read from the graph.
//
// At an edge the noise dies, as a^beta does where a is zero. Far from it a point follows the flow
// of the noise. Near it a point moves straight, by an increment that has mean zero and cannot
// cross:
//
// - For beta of one half or more, the increment is that of EdgeRule, with the right variance and
//   skewness.
// - Otherwise the ordinary increment is clipped on both sides. A smaller beta loses variance to
//   absorption anyway, and EdgeRule's rare long jump would be of any size. The same holds if the
//   edge absorbs and the noise also moves a variable for which it does not die, as in SABR.
//
// Either way a path stays on an edge where the drift vanishes too.
//
// At a pole the drift is infinite, as 1 / a is. A true path never gets there if the strength
// a * drift(a) / variance(a) tends to one half or more, but a finite kick can jump across. Such a
// kick is reflected, which is exact for the square of a Bessel process.
//
// Source: Karlin and Taylor, A Second Course in Stochastic Processes, section 15.6.
#pragma once

#include <vector>

#include "graph/equations.hpp"

namespace dgpc::detail {

struct Edges {
  // How a component of the noise behaves at the edges.
  enum class Role {
    dies,   // it vanishes there
    lives,  // it does not, but depends on a variable whose noise does
    apart,  // it has nothing to do with them
  };

  Edges(Equations& equations, const Field& noise);
  [[nodiscard]] bool empty() const { return nodes.empty(); }

  std::vector<int> nodes;       // pairs: an argument a that V cannot drive below 0, and V . grad a
  std::vector<double> shrinks;  // of each distance, so that it is as safe as that of a square root
  std::vector<Role> roles;
  bool is_clipped = false;
};

// The poles of the drift that a noise can cross.
struct Poles {
  Poles(Equations& equations, const Field& noise);

  std::vector<int> divisors;
  std::vector<int> strengths;
};

}  // namespace dgpc::detail
