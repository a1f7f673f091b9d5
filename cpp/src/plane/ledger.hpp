// Turns the weights on one grid into a law of the stopped process, and keeps what has been
// absorbed.
//
// Absorbed mass stays where it was. In a frame that moves, that place depends on the time, so each
// boundary keeps a line of weights for each of some times, among which the mass is interpolated.
#pragma once

#include "plane/transport.hpp"

namespace dgpc::detail::plane {

struct Snapshot {
  Patches patches;  // those that are alive come first
  std::vector<double> fluxes;
  std::vector<double> sums;
};

class Ledger {
 public:
  // `earlier` is the law at the first of the `landmarks`.
  Ledger(const Mesh& mesh, Frame& frame, const Patches& earlier,
         const std::vector<double>& landmarks);

  // Empties the sinks, which gained their mass around the time t.
  void collect(Buffer& weights, const std::vector<Sink>& sinks, double t);
  // Without the sums.
  [[nodiscard]] Snapshot snapshot(Buffer weights, const Transport& transport, double t) const;
  // The nodes of the mesh at a time.
  [[nodiscard]] std::shared_ptr<const Layout> layout(double t) const;

 private:
  // The lines of each edge, at the index 2 axis + side.
  using Accounts = std::array<Patches, 4>;
  void credit(Accounts& accounts, Buffer& weights, const std::vector<Sink>& sinks, double t) const;

  const Mesh& mesh_;
  Frame& frame_;
  std::shared_ptr<const Layout> still_;  // if the frame is
  std::optional<Ruler> clock_;           // if a boundary moves
  Patches earlier_;
  Accounts accounts_;
};

}  // namespace dgpc::detail::plane
