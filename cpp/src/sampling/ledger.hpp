// Collects what the paths of a run leave at the output times, and makes its laws.
//
// A path has a point for the weight that is still alive, and one for each absorbing boundary. The
// latter is drawn from the places where it has shed weight there, in proportion to that weight.
//
// A large run keeps the points of its first paths only. Probabilities, fluxes, watched expressions
// and the first two moments are summed over all the paths, and over all the places where they have
// shed weight. The kept points are then calibrated to those sums, in each group by itself.
#pragma once

#include <optional>

#include "laws/point_law.hpp"
#include "motion/cloud.hpp"
#include "numerics/workers.hpp"
#include "sampling/absorber.hpp"
#include "sampling/calibration.hpp"
#include "sampling/design.hpp"

namespace dgpc::detail {

// Calibration costs the fourth power of the number of variables, and is not used above this.
constexpr int kMostCalibrated = 12;

// Where a run's paths are in its laws. A block holds the lanes of several groups if they are small.
struct Layout {
  Index per_group;
  Index signs;  // of the bridge, each of which has half of the points
  Index slots;  // points for each path
  Index kept;   // paths in each group that have points

  [[nodiscard]] Index blocks() const { return kReplicates * per_group / kLanes; }
  [[nodiscard]] Index count() const { return kReplicates * slots * signs * kept; }
  [[nodiscard]] Index group(Index path) const { return path / per_group; }
  [[nodiscard]] Index member(Index path) const { return path % per_group; }
  [[nodiscard]] Index start(Index group, Index slot) const {
    return (group * slots + slot) * signs * kept;
  }
  [[nodiscard]] Index place(Index path, Index sign, Index slot) const {
    return start(group(path), slot) + sign * kept + member(path);
  }
};

// Threads may write to it at once, if they follow different groups or it has no `sums`.
class Ledger {
 public:
  // What one thread keeps for the block that it follows.
  struct Page {
    explicit Page(const Equations& equations);

    Index first = 0;  // path
    Index sign = 0;
    Index step = 0;  // of the mesh, which is being taken
    Index stop = 0;  // the next output time
    double work = 0.0;
    std::uint64_t key = 0;
    std::vector<Matrix> rests;  // each path's point at each boundary
    Matrix held;                // and its weight
    Matrix places;              // the two that Absorber::locate gives
    Evaluator watched;
  };

  // `random` marks the variables that can differ among the survivors. The arguments must outlive
  // it.
  Ledger(const Equations& equations, Layout layout, const std::vector<double>& mesh,
         const std::vector<Index>& stops, const std::vector<bool>& random);

  // Whether it adds up anything over the blocks of a group.
  [[nodiscard]] bool sums() const { return layout_.slots > 1 || watched_ > 0 || is_calibrated_; }

  static void open(Page& page, Index first, Index sign, std::uint64_t key);
  // Weight that a path has left at a boundary.
  void deposit(Page& page, int boundary, Index lane, const double* point, double weight);
  void note(Page& page, const Absorber& absorber);
  // The block at the next output time.
  void record(Page& page, const Matrix& block, const double* alive);

  // Once all the paths are in, each output time is closed once, in order. `look` is shown the
  // points, with the weights of the survivors.
  LawPointer close(Index stop, Workers& workers, const std::function<void(const Cloud&)>& look);

 private:
  [[nodiscard]] Index entry(Index group, Index stop, Index slot) const {
    return (group * std::ssize(stops_) + stop) * layout_.slots + slot;
  }
  // Calls visit(group, first lane, lanes) for each group in the block.
  template <class Visit>
  void for_each_group(const Page& page, const Visit& visit) const;
  void hold(Page& page, int boundary, Index lane, double weight, double second_share) const;
  void shed_in_group(Page& page, const Absorber& absorber, int boundary, Index from, Index count);
  void record_slot(Page& page, Index slot, const Matrix& points, const double* weights);
  double settle(Cloud& cloud, Index group, Index stop, Index slot);
  void even_out(Cloud& cloud) const;

  Layout layout_;
  const std::vector<double>& mesh_;
  const std::vector<Index>& stops_;
  const std::vector<bool>& random_;
  Index size_;
  Index watched_;
  bool is_calibrated_;
  std::vector<Cloud> clouds_;
  std::vector<Matrix> sums_;
  Matrix losses_;  // for each group: at each boundary, in each step
  // These have an entry for each group, output time and slot.
  std::vector<double> masses_;
  std::vector<Moments> moments_;  // of the absorbed: since the last output time, until it is closed
};

}  // namespace dgpc::detail
