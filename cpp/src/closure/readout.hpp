// Turns the solutions of the moment equations at the nodes of a rule into a MomentLaw.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "closure/propagator.hpp"

namespace dgpc::detail {

class Readout {
 public:
  Readout(const MomentSystem& system, const MomentStart& start, const ParameterRule& rule,
          int order);

  // The nodes are those of the rule.
  [[nodiscard]] MomentLaw::Pointer law(std::span<const NodeState> nodes) const;
  [[nodiscard]] double mean(const NodeState& node, int copy, int variable) const;
  [[nodiscard]] double variance(const NodeState& node, int variable) const;

 private:
  // A central moment is a sum of such terms: ways * E[y^rest] * the product of -E[y_i] over shifts.
  struct Piece {
    Factors shifts;
    int rest;
    double ways;
  };
  [[nodiscard]] int number(const Factors& factors) const;
  [[nodiscard]] double central(const NodeState& node, int copy, Index row) const;

  const MomentSystem& system_;
  std::shared_ptr<const MomentLayout> layout_;
  std::vector<int> paths_;       // the number of each u_i, or -1
  std::vector<int> deviations_;  // and of each E[y_i]
  std::vector<std::vector<Piece>> pieces_;
};

}  // namespace dgpc::detail
