// Where a law has been on one grid during one stretch of time, and what that says of the box.
//
// A law that is narrower than a cell has ripples, which reach the edges without meaning that the
// box is too small. Their effect differs between resolutions, so comparing runs shows it. Only a
// tail that keeps its sign counts here. The law is that of the survivors.
#pragma once

#include <optional>

#include "plane/transport.hpp"

namespace dgpc::detail::plane {

class Trail {
 public:
  // `moments` is the highest moment whose tails matter, and `rate` is the drift's fastest.
  Trail(const Mesh& mesh, int moments, double rate);

  // Returns false once the box is plainly too small, or the weights have blown up.
  bool visit(Buffer weights, double duration, const Transport& transport);
  // Mass at this edge counts at least so many times, since something rarer depends on it.
  void weigh(int axis, int side, double stake) { marginals_[axis].stakes[side] = stake; }
  // The latest weights are those of an output. The mass that has met the edges since the one before
  // is measured against their spread.
  void mark_output();
  [[nodiscard]] bool is_stable() const { return stable_; }

  // These are relative errors in the moments. The first is from the most mass that lay at an edge,
  // and the second from all that would have crossed it.
  [[nodiscard]] double presence(int axis, int side) const;
  [[nodiscard]] double leak(int axis, int side) const;
  // This one is from the mass on a wall that nothing leaves. Whether it belongs there depends on
  // scales that are finer than a cell.
  [[nodiscard]] double trapped(int axis, int side) const;
  // The place beyond which the mass never mattered more than `tolerance`.
  [[nodiscard]] double bound(int axis, int side, double tolerance) const;
  // Where the edge should be for `factor` times less mass to get there, if the tail tells.
  [[nodiscard]] std::optional<double> further(int axis, int side, double factor) const;
  // The place beyond which there never was more than a few per cent of the mass.
  [[nodiscard]] double core(int axis, int side) const;
  // The most time that the law has spent on a thinly held and unresolved line between places that
  // it has visited. Mass that crosses such a trough does so at a rate that means nothing.
  [[nodiscard]] double trough() const;

 private:
  struct Marginal {
    std::vector<double> latest;
    std::vector<double> most;
    std::vector<double> time;
    Pair present{};  // weighted with its importance
    Pair touching{};
    Pair lately{};
    Pair stakes{};
    Pair crossed{};
    Pair trapped{};
    double mean = 0.0;
    double deviation = 0.0;
    double widest = 0.0;
  };
  [[nodiscard]] double importance(int axis, int node, double deviation) const;
  [[nodiscard]] double content(int axis, int side, int node) const;
  bool watch_edge(int axis, int side, const Buffer& weights, double duration,
                  const std::vector<Local>& local, double share);
  [[nodiscard]] bool is_between_peaks(int axis, int node) const;
  [[nodiscard]] int inwards(int axis, int side, int count) const {
    return side == 0 ? count : mesh_.rulers[axis].size() - 1 - count;
  }

  const Mesh& mesh_;
  int moments_;
  double rate_;
  bool stable_ = true;
  std::array<Marginal, 2> marginals_;
};

// The relative error with which the nodes sample the coefficients where the law is. It shows kinks
// and sharp features, on which grids of several sizes can agree by luck.
double sampling_error(const Mesh& mesh, const Buffer& weights, Fields& fields, double t);

// An edge turns mass back at a right angle. If the noises are correlated, that also pushes it along
// the slow direction, which remembers. This is the share of a leak over `duration` that so does
// harm even if all the mass would have come back.
double lasting_share(const std::vector<Local>& local, const Buffer& weights, double duration);

}  // namespace dgpc::detail::plane
