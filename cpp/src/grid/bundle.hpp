// The lines of one run, one for each node of the rule in the random parameters, and their joint
// law.
#pragma once

#include <vector>

#include "engine/inputs.hpp"
#include "grid/line.hpp"
#include "grid/payoff.hpp"

namespace dgpc::detail {

// What a bundle shows at one time.
struct Reading {
  double time = 0.0;
  std::shared_ptr<const PointLaw> law{};
  double survival = 0.0;
  double error = 0.0;  // relative, from all but the mass that has left the box
  // For each line, what the survivors and the watched expressions ask of it at this time.
  std::vector<Demand> demands{};
  // For each line, the probability that each side has lost since the reading before.
  std::vector<std::array<double, 2>> spilled{};
};

// The start of a run without the paths that an earlier run has absorbed, and those paths.
struct Remainder {
  explicit Remainder(Inputs all);

  Inputs inputs;
  double survival = 1.0;
  std::vector<Stop> stops;
};

class Bundle {
 public:
  // `forcing` has the functions of time whose kinks the steps must end on.
  Bundle(const LineTools& tools, const Equations& equations, const Equations& forcing,
         const Remainder& start, const std::vector<int>& nodes);

  // There is one demand for each line, or none.
  void advance(double t, const std::vector<Demand>& demands);
  [[nodiscard]] std::shared_ptr<const PointLaw> law(Matrix sums = {}) const;
  Reading read(std::vector<Payoff>& payoffs);

  [[nodiscard]] const std::vector<Line>& lines() const { return lines_; }
  [[nodiscard]] double weight(int line) const { return weights_[line]; }
  // How much a line counts beside the others, up to one.
  [[nodiscard]] double standing(int line) const {
    return std::min(std::abs(weights_[line]) * count_of(lines_), 1.0);
  }
  [[nodiscard]] double survival() const;
  // The spread of the lines' means, in units of the spread within a line.
  [[nodiscard]] double sharpness() const;

 private:
  [[nodiscard]] std::vector<Stop> stops() const;
  Integral absorbed(Payoff& payoff, const std::vector<Stop>& stops) const;
  void read_payoff(Payoff& payoff, const std::vector<Stop>& stops, double* sums, Reading& reading);

  LineTools tools_;
  const Equations& equations_;
  const Equations& forcing_;
  std::vector<Stop> earlier_;
  std::vector<Line> lines_;
  std::vector<double> weights_;
  double time_;
};

}  // namespace dgpc::detail
