// The lines of one run, one for each node of the rule in the random parameters, and their joint
// law.
#pragma once

#include <vector>

#include "engine/inputs.hpp"
#include "grid/line.hpp"
#include "grid/payoff.hpp"

namespace dgpc::detail {

// What a bundle shows of one watched expression.
struct Expectation {
  Integral alive;
  Integral absorbed;
  std::vector<Integral> lines;  // each given its own survival
  double scale = 0.0;           // that the error of `alive` refers to
};

// What it shows of one line.
struct Status {
  double standing;  // how much it counts beside the others, up to one
  double weight;
  double survival;
  double confinement;
  std::array<double, 2> spilled;  // since the reading before
  std::vector<double> absorbed;   // at each boundary
};

// What it shows at one time.
struct Reading {
  double time = 0.0;
  std::shared_ptr<const PointLaw> law{};  // without the sums
  double survival = 0.0;
  bool is_long_gone = true;
  double error = 0.0;  // relative, as far as the lines themselves can tell
  std::vector<Status> lines{};
  std::vector<Expectation> expectations{};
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
  [[nodiscard]] std::shared_ptr<const PointLaw> law() const;
  Reading read(std::vector<Payoff>& payoffs);

  [[nodiscard]] const std::vector<Line>& lines() const { return lines_; }
  [[nodiscard]] double weight(int line) const { return weights_[line]; }
  [[nodiscard]] double survival() const;
  // The spread of the lines' means, in units of the spread within a line.
  [[nodiscard]] double sharpness() const;

 private:
  [[nodiscard]] std::vector<Stop> stops() const;
  Integral absorbed(Payoff& payoff, const std::vector<Stop>& stops) const;
  Expectation expectation(Payoff& payoff, const std::vector<Stop>& stops) const;

  LineTools tools_;
  const Equations& equations_;
  const Equations& forcing_;
  std::vector<Stop> earlier_;
  std::vector<Line> lines_;
  std::vector<double> weights_;
  double time_;
};

}  // namespace dgpc::detail
