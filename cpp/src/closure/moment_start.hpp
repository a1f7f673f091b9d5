// The start of a run of exact moments: a rule in the random parameters, and the law of the states
// at each of its nodes.
//
// A source that moves a constant variable is an axis of the rule. The other sources stay random at
// every node, and enter through their moments. Up to four axes make a product rule. More make a
// sparse one, by the combination technique of Griebel, Schneider and Zenger (1992): a signed sum of
// the product rules with l_i + 1 nodes on axis i, where the sum of l_i / (nodes_i - 1) is at
// most 1.
#pragma once

#include <map>
#include <utility>
#include <vector>

#include "closure/region.hpp"
#include "engine/inputs.hpp"
#include "laws/moment_law.hpp"

namespace dgpc::detail {

struct RuleNode {
  // The mean of each variable, apart from what an earlier MomentLaw adds.
  std::vector<double> values;
  double weight = 1.0;
  // Its component in the earlier MomentLaw, if the run continues one.
  Index component = 0;
};

struct ParameterRule {
  std::vector<RuleNode> nodes;
  std::vector<Index> ends;  // of its product rules
};

class MomentStart {
 public:
  MomentStart(const Equations& equations, Inputs inputs);

  // The scalar sources among the axes. A source of several variables counts with all its points.
  [[nodiscard]] const std::vector<Source>& axes() const { return axes_; }
  // Marks the variables that are random at a node.
  [[nodiscard]] const std::vector<bool>& varies() const { return varies_; }
  [[nodiscard]] std::vector<bool> on_axis() const;
  [[nodiscard]] bool is_gaussian() const;

  // `nodes` has the number for each axis, and its last entry repeats.
  [[nodiscard]] ParameterRule rule(const std::vector<int>& nodes, double most) const;
  // A node with each axis at one of its points, a little above the median.
  [[nodiscard]] RuleNode typical() const;
  // The same with one axis moved to `value`.
  [[nodiscard]] RuleNode typical(int axis, double value) const;
  // Nodes at the ends of the axes. A normal law has none, and counts with a million deviations.
  [[nodiscard]] std::vector<RuleNode> extremes() const;

  // With `twin`, these read the twin of an earlier MomentLaw.
  [[nodiscard]] std::vector<double> means(const RuleNode& node, bool twin) const;
  [[nodiscard]] double central_moment(const RuleNode& node, const Factors& factors,
                                      bool twin) const;
  // Bounds on each variable.
  [[nodiscard]] std::vector<Extent> support(const RuleNode& node) const;

 private:
  [[nodiscard]] const MomentLaw& earlier(bool twin) const;
  [[nodiscard]] double free_moment(const Factors& factors, std::size_t from) const;

  std::vector<double> offset_;
  std::vector<Source> axes_;
  std::vector<double> middles_;
  std::vector<Source> joint_;
  std::vector<Source> free_;
  std::vector<Extent> free_support_;
  // For each variable, the last of the free sources that moves it, or -1.
  std::vector<int> last_source_;
  MomentLaw::Pointer earlier_;
  std::vector<int> earlier_place_;
  std::vector<bool> varies_;
  mutable std::map<std::pair<std::size_t, Factors>, double> free_moments_;
};

}  // namespace dgpc::detail
