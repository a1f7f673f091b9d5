// A model's equations on the graph, and what the engines need to know about them.
#pragma once

#include <string>
#include <vector>

#include "graph/graph.hpp"

namespace dgpc::detail {

// It acts where the state is at or beyond the level.
struct Boundary {
  std::string name;
  int state;
  int level;     // a node in time and the random parameters
  bool upper;    // it acts above the level, and otherwise below it
  bool absorbs;  // otherwise it reflects
};

struct Equations {
  Graph graph;
  std::vector<std::string> names;
  std::vector<std::string> noise_names;
  Field drift;
  std::vector<Field> noises;
  bool stratonovich = false;
  std::vector<Boundary> boundaries;  // the absorbing ones come first
  std::vector<int> watched;          // the nodes whose expectations a law is to hold

  [[nodiscard]] int size() const { return static_cast<int>(names.size()); }
  // Every node of the drift and the noises.
  [[nodiscard]] std::vector<int> roots() const;
  [[nodiscard]] std::vector<int> noise_roots() const;
  // The levels of the boundaries, which `roots` leaves out.
  [[nodiscard]] std::vector<int> level_roots() const;
  // How many boundaries absorb.
  [[nodiscard]] int absorbing() const;
  [[nodiscard]] bool is_additive(int noise) const;
};

// A copy without zero components and zero noises, sorted by variable and by the noises' names.
Equations tidied(const Equations& equations);

// Makes the equations, the levels and the watched expressions read formulas[i] in place of variable
// i, wherever that is not negative.
void substitute(Equations& equations, const std::vector<int>& formulas);
// A copy that reads values[i] in place of variable i, wherever that is not NaN.
Equations with_values(Equations equations, const std::vector<double>& values);

// One node for each variable, zero where the field has none.
std::vector<int> dense(const Field& field, int size);

// The drift that goes with reading noise j in Ito's sense where ito[j], else in Stratonovich's.
Field converted_drift(Equations& equations, const std::vector<bool>& ito);

// sum_j [V_j, [V_j, drift]] / 2, for a Stratonovich drift.
Field dropped_mode_correction(Equations& equations, const Field& drift);

// An estimate of the spectral radius of a field's Jacobian J that does not depend on the units of
// the variables: max_i sum_j sqrt|J_ij J_ji|, with cycles of three where those terms are absent.
int rate_of(Graph& graph, const Field& field);
// A rate above this comes from a root that was clamped at zero, and means nothing.
constexpr double kClampedRate = 1e30;

// Whether one noise moves a variable that the other reads.
bool noises_interact(const Equations& equations, int a, int b);
// False is the safe answer, and is also given when commutation cannot be shown.
bool noises_commute(Equations& equations);

// The variables with those that drive others last. The order in which they were declared plays no
// part: ties go by name.
std::vector<int> driven_first(const Equations& equations);

// Extends `random`, which marks the variables that start random, to all that can become so.
std::vector<bool> spread_randomness(const Equations& equations, std::vector<bool> random);

}  // namespace dgpc::detail
