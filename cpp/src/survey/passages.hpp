// The time scales that hide in functions of moving states, as in cos(phase) or a pulse in an age.
//
// The Jacobian does not show these, because nothing feeds back. What matters is the speed u' of the
// argument u along the paths:
//
//   a wave, such as sin(u), has the rate |u'|;
//   a front, such as tanh(u), has the rate |u'| / (1 + d), where d is the distance of the nearest
//   path from it, so that the steps shrink as it comes closer and cannot pass over it;
//   two kinks that are crossed soon after each other make a pulse as short as the time between.
//
// Fronts and kinks count only while the paths move through them together. A cloud that merely lies
// across one meets it at every step.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "graph/equations.hpp"
#include "graph/interval.hpp"
#include "graph/program.hpp"

namespace dgpc::detail {

// Marks the nodes that depend on a variable with a drift or a noise.
std::vector<bool> moving_nodes(const Equations& equations);

class PassageGauge {
 public:
  explicit PassageGauge(Equations& equations);

  // The fastest rate, for a block that holds `paths` points.
  double operator()(const double* block, Index paths, double t);

 private:
  enum class Kind { wave, front, kink, stairs };
  struct Feature {
    Kind kind;
    int argument;
    Interval zone{};  // the values of the argument at which a front is steep
  };
  // When each path crosses a kink, when the median one does, and how soon any may, from now.
  struct Crossing {
    std::array<double, kLanes> times;
    double typical;
    double soonest;
  };
  // Kinks whose arguments read the same variables.
  struct Group {
    std::vector<Crossing> crossings;
    bool repeats = false;
    double narrowest = HUGE_VAL;  // of the pulses so far
    double latest = HUGE_VAL;     // the narrowest at the last look
  };

  std::vector<int> find_features(Equations& equations);
  void read(Graph& graph, int id, const std::vector<bool>& moving);
  bool read_shape(Graph& graph, int argument, bool is_exponent);
  static double pulse_rate(Group& group, Index paths);

  std::vector<Feature> features_;
  Evaluator evaluate_;  // the arguments, then their speeds
  std::map<std::vector<int>, Group> groups_;
  std::vector<Group*> group_of_;
};

}  // namespace dgpc::detail
