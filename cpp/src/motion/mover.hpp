// Moves whole clouds, block by block and on several threads.
#pragma once

#include "graph/domain.hpp"
#include "motion/cloud.hpp"
#include "motion/flows.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

// Paths without noise pause now and then, so that the run can be interrupted and its domains
// watched. This is what one cloud keeps from one call of Mover::follow to the next.
struct Stretches {
  double horizon;   // the whole time that it will be followed, or 0 if that is not known
  bool is_watched;  // whether each pause calls Mover::check
  double length = 0.0;
};

class Mover {
 public:
  static constexpr Index kChunk = 8 * kLanes;  // points in one task

  Mover(Equations& equations, DomainWatch& watch, Workers& workers);
  Mover(const Mover&) = delete;
  Mover& operator=(const Mover&) = delete;

  [[nodiscard]] const Splitting& splitting() const { return splitting_; }

  // Calls task(flows, first point) with each block of the cloud loaded into `flows`. `cost` is
  // the work for each coordinate beyond what the flows count, which is at least that of loading it.
  template <class Task>
  void for_each_block(const Cloud& cloud, const Task& task, double cost = 4.0) {
    const double loading = cost * static_cast<double>(cloud.points.size());
    workers_.run((cloud.count() + kChunk - 1) / kChunk, loading, [&](Index chunk, int thread) {
      const Index end = std::min((chunk + 1) * kChunk, cloud.count());
      for (Index from = chunk * kChunk; from < end; from += kLanes) {
        load(flows_[thread], cloud, from);
        task(flows_[thread], from);
      }
    });
    double work = 0.0;
    for (Flows& flows : flows_) work += flows.take_work();
    workers_.charge(work);
  }
  static void load(Flows& flows, const Cloud& cloud, Index from);
  static void store(const Flows& flows, Cloud& cloud, Index to);

  void drift(Cloud& cloud, double t, double h, double courant);
  // For a model without noise, where every point takes its own steps to `end`. It stops early if a
  // point has run away.
  void follow(Cloud& cloud, double t, double end, double courant, Stretches& stretches);
  // Throws SolverError if a point has run away, and tells the watch about the domain.
  void check(const Cloud& cloud, double t);

 private:
  const Equations& equations_;
  DomainWatch& watch_;
  Workers& workers_;
  Splitting splitting_;
  std::vector<Flows> flows_;
  Evaluator guards_;
  Matrix arguments_;
};

// Whether the squares of all coordinates are finite.
bool is_bounded(const Cloud& cloud);
// Blocks take different substeps, which must not give a variance to a variable that is not random.
void make_constant(Cloud& cloud, const std::vector<bool>& random);

}  // namespace dgpc::detail
