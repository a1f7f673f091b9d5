// The rectangle that a grid covers, what lies at its edges, and where its nodes crowd.
#pragma once

#include "laws/tally.hpp"
#include "plane/fields.hpp"

namespace dgpc::detail::plane {

struct Edge {
  enum Kind : int {
    kOpen,   // the law should not get here
    kWall,   // the noise dies, and the drift does not point across
    kNoisy,  // a boundary that the state's own noise reaches
    kQuiet,  // a boundary that only the drift crosses
  };
  Kind kind = kOpen;
  bool is_fixed = false;     // it lies on a boundary
  int fate = kAlive;         // of the mass that gets here, if the boundary absorbs it
  bool rests = false;        // it can hold a point mass that is alive
  bool leaks = false;        // a wall here has failed
  bool is_singular = false;  // the cells shrink towards it with the tolerance

  // Whether the mass may lie against it, so that stencils must keep their order.
  [[nodiscard]] bool is_closed() const { return kind == kWall || kind == kNoisy; }
};

// Adds weight / hypot(scale, x - centre) to the density of the nodes.
struct Focus {
  double centre;
  double scale;
  double weight;
};

// One side of a box. Side 0 of each array is the lower one.
struct Span {
  Pair ends;
  Pair core;  // where nearly all of the mass is at any time
  std::array<Edge, 2> edges;
  // If a coefficient is singular at a wall that no path reaches, the box keeps this far from it.
  Pair clearances;
  std::vector<Focus> bulk;   // for the law, with weights that sum to one
  std::vector<Focus> extra;  // for the edges and the watched expressions

  [[nodiscard]] double width() const { return ends[1] - ends[0]; }
  [[nodiscard]] bool is_open(int side) const {
    return edges[side].kind == Edge::kOpen && !edges[side].is_fixed;
  }
  // Sets the core, and spreads the bulk evenly over it.
  void centre_on(Pair range);
};

using Box = std::array<Span, 2>;

// Whether no path crosses the place at which `here` was read. Side 0 has the law above it.
bool is_closed(const Local& here, int axis, int side);

// The error from a singularity follows the smallest cell to some power, so that cell must shrink
// with the tolerance. This is its scale, as a share of the core. Explicit steps cannot afford much.
double finest_share(const Fields& fields, double tolerance, double power);

// Ends the box on the boundaries and the walls that it meets or comes near, and crowds the nodes
// there as `tolerance` needs. Throws SolverError if a grid cannot serve a boundary, or if the box
// is empty.
void fit_edges(Fields& fields, Box& box, double t, double tolerance);

}  // namespace dgpc::detail::plane
