// A law with points for every path comes from a run with the same settings. It is continued path by
// path, so that the groups stay independent and two runs that shared their noise go on doing so.
#pragma once

#include "engine/inputs.hpp"
#include "sampling/ledger.hpp"

namespace dgpc::detail {

class Heirs {
 public:
  // Nothing, unless the inputs are such a law.
  static std::optional<Heirs> of(const Inputs& inputs, Layout layout, std::uint64_t seed);

  [[nodiscard]] Index slots() const { return earlier_.slots; }
  // One of the earlier points that a path inherits.
  [[nodiscard]] Index point(Index path, Index sign, Index slot) const;
  // The one that it goes on from, and the weight of all its points that are alive.
  [[nodiscard]] std::pair<Index, double> survivor(Index path, Index sign) const;

 private:
  Heirs(LawPointer law, Layout earlier, std::uint64_t seed);

  LawPointer law_;
  Layout earlier_;
  std::vector<Index> shuffle_;
};

}  // namespace dgpc::detail
