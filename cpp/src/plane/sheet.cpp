#include "plane/sheet.hpp"

#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// Each try can double the box on each side.
constexpr int kMostTries = 8;
// With more than this error from an edge, a result says nothing.
constexpr double kHopeless = 0.05;
// A grid that is unstable or plainly too coarse gets more nodes, while it has fewer than these.
constexpr double kMostAffordable = 60;
// A run stands if it finds the stakes to be within this factor of what it assumed.
constexpr double kFairGuess = 4.0;
// A stage ends when its box would be this many times as wide as a part of it needs. A new box
// costs a factorisation and leaves ripples. Kinks and fluxes need the density at each output.
constexpr double kSlack = 2.5;
constexpr double kSlackForDensities = 1.7;

class Solver {
 public:
  Solver(const Tools& tools, const Patches& start, const std::vector<double>& times,
         const Landmarks& landmarks)
      : tools_(tools),
        start_(start),
        times_(times),
        landmarks_(landmarks),
        has_stakes_(tools.payoffs.size() > 0 || tools.fields.frame().absorbing() > 0),
        stages_(plan_stages(tools.fields, living(start), times,
                            has_stakes_ ? kSlackForDensities : kSlack)),
        widened_(stages_.size(), HUGE_VAL),
        stakes_(times.size() - 1) {}

  Sheet solve(Fineness fineness);

 private:
  Crossing run_stage(const Passage& passage, Box box, Fineness& fineness, double most_nodes);
  Sheet run(Fineness& fineness, double most_nodes);
  double raise_stakes(Sheet& sheet);

  const Tools& tools_;
  const Patches& start_;
  const std::vector<double>& times_;
  const Landmarks& landmarks_;
  bool has_stakes_;
  std::vector<Stage> stages_;
  std::vector<double> widened_;  // the tolerance that each box was last widened for
  std::vector<Stakes> stakes_;
};

Crossing Solver::run_stage(const Passage& passage, Box box, Fineness& fineness, double most_nodes) {
  Crossing best;
  for (int tries = 0; tries < kMostTries; ++tries) {
    Crossing crossing = cross(tools_, passage, box, fineness);
    // The factor keeps the grids of neighbouring resolutions apart.
    const bool is_coarse =
        !crossing.is_stable || (crossing.danger < kHopeless && crossing.worst > kHopeless);
    if (is_coarse && fineness.nodes < most_nodes && best.danger >= kHopeless) {
      fineness.nodes *= 1.45;
      continue;
    }
    const bool is_safe = crossing.danger <= 2 * fineness.tolerance;
    // A larger box is coarser, and its ripples can keep an edge busy however far out it is.
    const bool is_stuck = best.danger < kHopeless && crossing.danger > 0.5 * best.danger;
    const bool is_last = is_safe ? crossing.is_tight : is_stuck || !crossing.is_stable;
    box = crossing.better;
    if (is_safe || crossing.danger < best.danger) best = std::move(crossing);
    if (is_last) break;
  }
  if (!(best.danger < kHopeless && best.worst < 4 * kHopeless)) {
    throw SolverError("no grid in two states holds the law at this resolution");
  }
  return best;
}

// Crosses all the stages, and keeps the boxes that served.
Sheet Solver::run(Fineness& fineness, double most_nodes) {
  Sheet sheet;
  double worst = 0.0;
  double lost = 0.0;
  for (int k = 0, first = 0; k < count_of(stages_); first = stages_[k++].end) {
    Stage& stage = stages_[k];
    const double from = times_[stage.is_afresh ? 0 : first];
    Passage passage{stage.is_afresh ? start_ : sheet.laws.back().patches,
                    {times_.begin() + first, times_.begin() + stage.end + 1},
                    landmarks_(from, times_[stage.end]),
                    from - times_[0],
                    stakes_[first]};
    passage.times[0] = from;
    for (int i = first + 1; i < stage.end; ++i) {
      for (int a = 0; a < 2; ++a) {
        std::ranges::copy(stakes_[i].events[a], std::back_inserter(passage.stakes.events[a]));
      }
    }
    if (const double wanted = fineness.tolerance * passage.stakes.rarity; wanted < widened_[k]) {
      stage.widen(widened_[k] = wanted);
    }
    Crossing crossing = run_stage(passage, stage.box, fineness, most_nodes);
    stage.box = crossing.box;
    worst = std::max(worst, crossing.worst);
    lost = (stage.is_afresh ? 0.0 : lost) + crossing.lost;
    sheet.doubt = std::max(sheet.doubt, lost);
    for (Snapshot& law : crossing.laws) {
      law.sums = tools_.payoffs.sums(law.patches, times_[sheet.laws.size() + 1]);
      sheet.laws.push_back(std::move(law));
    }
  }
  sheet.doubt += worst;
  return sheet;
}

// Takes the stakes from a run, and returns the factor by which it had underrated them.
double Solver::raise_stakes(Sheet& sheet) {
  if (!has_stakes_) return 1.0;
  const Frame& frame = tools_.fields.frame();
  std::vector<bool> is_near(frame.absorbing());
  for (int edge = 0; edge < 4; ++edge) {
    const int side = edge % 2;
    const std::optional<Fence>& fence = frame.fence(edge / 2, side);
    if (!fence || !fence->absorbs) continue;
    for (const Stage& stage : stages_) {
      const Span& span = stage.box[edge / 2];
      // Even a tail that falls like a power has no weight left this far beyond its box.
      const bool is_close = std::abs(fence->level - span.ends[side]) < 30 * span.width();
      if (span.edges[side].fate != kAlive || (span.is_open(side) && is_close)) {
        is_near[fence->number] = true;
      }
    }
  }
  const std::vector<Stakes> found =
      stakes_of(sheet.laws, times_, tools_.payoffs, is_near, tools_.faint);
  return shortfall(std::exchange(stakes_, found), found);
}

Sheet Solver::solve(Fineness fineness) {
  Fineness coarse(4, fineness.moments);
  if (fineness.nodes > (has_stakes_ ? 1.1 : 2.2) * coarse.nodes) {
    coarse.tolerance = fineness.tolerance;
    const std::vector<Stage> planned = stages_;
    try {
      for (int round = 0; round < 2; ++round) {
        Sheet rehearsal = run(coarse, fineness.nodes / 2);
        if (raise_stakes(rehearsal) < kFairGuess || stakes_[0].rarity > 0.01) break;
      }
    } catch (const SolverError&) {  // The finer grids may yet hold the law.
      stages_ = planned;
      std::ranges::fill(widened_, HUGE_VAL);
    }
  }
  for (int round = 0;; ++round) {
    Sheet sheet = run(fineness, kMostAffordable);
    const double factor = raise_stakes(sheet);
    sheet.doubt = std::min(sheet.doubt * factor, 1.0);
    if (factor < kFairGuess || round == 3) return sheet;
  }
}

}  // namespace

Sheet solve_sheet(const Tools& tools, const Patches& start, const std::vector<double>& times,
                  const Landmarks& landmarks, const Fineness& fineness) {
  return Solver(tools, start, times, landmarks).solve(fineness);
}

}  // namespace dgpc::detail::plane
