// What the answers of a run ask of each of its lines, on the way to each output time.
#pragma once

#include <string>
#include <vector>

#include "grid/bundle.hpp"

namespace dgpc::detail {

class Demands {
 public:
  // What a first pass is given.
  Demands(int times, int lines);
  // What the readings of a pass turn out to need. An unreachable boundary needs nothing.
  Demands(const Equations& equations, const std::vector<Reading>& readings,
          const std::vector<bool>& reachable);

  [[nodiscard]] const std::vector<Demand>& at(int time) const { return table_[time]; }
  // Makes ready for another pass, and returns whether one is called for.
  bool raise(const Demands& needed, double tolerance);
  // The relative error of the answers that need this much, with the mass that has left the box.
  [[nodiscard]] double error(const std::vector<Reading>& readings) const;

 private:
  void add_fluxes(const std::vector<Reading>& readings, int boundary, int side);
  void look_back();

  std::vector<std::vector<Demand>> table_;
};

// Raises the scale of each expectation to the share `faint` of its peak over the readings. Returns
// whether that changed any.
bool forgive_faint(std::vector<Reading>& readings, double faint);

// Marks the boundaries that paths may get to from where the lines are now.
void mark_reachable(const Bundle& bundle, const Equations& equations, Coefficients& model,
                    std::vector<bool>& reachable);

// Sentences for the report, on boundaries that are not reached and on survivors that are too few.
std::vector<std::string> remarks(const Equations& equations, const std::vector<Reading>& readings,
                                 const std::vector<bool>& reachable);

}  // namespace dgpc::detail
