#include "sampling/quasi.hpp"

#include <array>
#include <mutex>
#include <numeric>

#include "motion/mover.hpp"
#include "numerics/checks.hpp"
#include "sampling/design.hpp"
#include "sampling/heirs.hpp"
#include "sampling/leading.hpp"
#include "sampling/ledger.hpp"
#include "sampling/normals.hpp"
#include "sampling/sobol.hpp"
#include "sampling/stiff_steps.hpp"

namespace dgpc::detail {
namespace {

constexpr int kMostHalvings = 16;
// The explicit pieces of implicit steps start to shorten their substeps after this many halvings.
constexpr int kImplicitHalvings = 3;
// The domain is also watched between the output times: this often, on this many blocks.
constexpr Index kLooks = 16;
constexpr Index kWatchedBlocks = 8;
// A group keeps at least this many paths for each moment that they are calibrated to.
constexpr Index kFewestKept = 12;

// What one thread needs to follow a block of paths.
struct Bench {
  Walker walker;
  Ledger::Page page;
  double work = 0.0;
  Design::Block numbers{};
  Matrix bridge{};  // the normals of every part of one step, as a binary heap
  std::optional<StiffSteps> stiff{};
};

Layout layout_for(const Equations& equations, const QuasiMonteCarlo& method, Index stops,
                  const Sampling& sampling) {
  Index per_group = (method.paths + kLanes - 1) / kLanes * kNormalsPerKey;
  // Where sums are kept, threads share out the groups, which must then not share blocks.
  const bool is_tallied = equations.absorbing() > 0 || !equations.watched.empty();
  if (is_tallied && per_group > kLanes) per_group = (per_group + kLanes - 1) / kLanes * kLanes;
  Layout layout{per_group, method.halvings >= sampling.mirrored ? 2 : 1, 1 + equations.absorbing(),
                per_group};
  // The signs do not count, so that the two runs of a difference keep the same paths.
  const double each = 8.0 * kReplicates * (equations.size() + 1) * static_cast<double>(stops);
  while (equations.size() <= kMostCalibrated && layout.kept % (2 * kLanes) == 0 &&
         layout.kept >= 2 * kFewestKept * calibrated_moments(equations.size()) &&
         each * static_cast<double>(layout.slots * layout.kept) > sampling.kept_bytes) {
    layout.kept /= 2;
  }
  return layout;
}

// Uneven weights add to the scatter of the noise, and multiply over the sources. Without noise,
// Sobol points integrate a few of them at no cost.
Favour favour_for(const Equations& equations, const Inputs& inputs, const Sampling& sampling) {
  if (sampling.is_plain) return Favour::none;
  return equations.noises.empty() && inputs.sources.size() <= 3 ? Favour::skewed : Favour::heavy;
}

// A wall at a random level makes the state that it pushes random.
std::vector<bool> random_among_survivors(const Equations& equations, const Inputs& inputs) {
  std::vector<bool> random = random_variables(equations, inputs);
  for (const Boundary& boundary : equations.boundaries) {
    if (!boundary.absorbs && equations.graph[boundary.level].random) random[boundary.state] = true;
  }
  return spread_randomness(equations, random);
}

class QuasiEngine final : public Engine {
 public:
  QuasiEngine(const Setup& setup, const QuasiMonteCarlo& method, std::vector<double> mesh,
              const std::vector<double>& times, const Sampling& sampling)
      : Engine(setup),
        method_(method),
        mesh_(std::move(mesh)),
        layout_(layout_for(equations_, method, std::ssize(times), sampling)),
        mover_(equations_, watch_, workers_),
        starts_(setup.inputs, favour_for(equations_, setup.inputs, sampling), sampling.continuous),
        heirs_(Heirs::of(setup.inputs, layout_, method.seed)),
        random_(random_among_survivors(equations_, setup.inputs)),
        noises_(std::ssize(equations_.noises)),
        first_mirrored_(static_cast<Index>(
            std::ldexp(1.0, std::clamp(sampling.mirrored - 1, 0, kMostHalvings)))),
        failed_step_(steps() + 1) {
    for (const double t : times)
      stops_.push_back(std::ranges::lower_bound(mesh_, t) - mesh_.begin());
    const auto paths = static_cast<double>(kReplicates * layout_.per_group * layout_.signs);
    const auto count = static_cast<double>(layout_.count());
    require_memory(8 * count * (equations_.size() + 1) * count_of(stops_), method.memory_limit,
                   text(paths) + " paths at " + text(count_of(stops_)) + " output times",
                   "lower paths, or ask for fewer times");
    inputs_ = heirs_ || sampling.is_plain ? 0 : std::min(starts_.sources(), kSobolDimensions / 2);
  }

  void advance(double t) override {
    if (!has_run_) run();
    while (stop_ + 1 < std::ssize(stops_) && mesh_[stops_[stop_ + 1]] <= t) {
      look_until(stops_[stop_ + 1]);
      if (stops_[stop_ + 1] >= failed_step_) {
        time_ = mesh_[failed_step_ - 1];
        mover_.check(wreck_, mesh_[failed_step_]);
      }
      const double reached = mesh_[stops_[++stop_]];
      law_ = ledger_->close(stop_, workers_, [&](const Cloud& cloud) { observe(cloud, reached); });
    }
    time_ = t;
  }

  [[nodiscard]] LawPointer law() const override { return law_; }

 private:
  [[nodiscard]] Index steps() const { return std::ssize(mesh_) - 1; }
  [[nodiscard]] Index stride() const { return steps() / kLooks + 1; }

  // One path that strays is no reason to stop. The caller judges the excursion.
  void observe(const Cloud& cloud, double t) {
    try {
      mover_.check(cloud, t);
    } catch (const DomainError&) {  // NOLINT(bugprone-empty-catch)
    }
  }

  void look_until(Index step) {
    for (; look_ < std::ssize(looks_) && (look_ + 1) * stride() < std::min(step, failed_step_);
         ++look_) {
      observe(looks_[look_], mesh_[(look_ + 1) * stride()]);
    }
  }

  void run() {
    has_run_ = true;
    const Index wanted = std::min(method_.directions, kSobolDimensions - inputs_);
    design_ = std::make_unique<Design>(
        layout_.blocks() * kLanes, method_.seed, heirs_ ? 0 : starts_.sources(), inputs_,
        leading_directions(equations_, mover_.splitting(), starts_, mesh_, stops_, wanted, workers_,
                           method_.implicit));
    ledger_ = std::make_unique<Ledger>(equations_, layout_, mesh_, stops_, random_);
    const Index watched = std::min(kWatchedBlocks, layout_.blocks()) * kLanes;
    if (!watch_.arguments().empty()) {
      const Buffer even(watched, 1 / static_cast<double>(watched));
      looks_.assign(steps() / stride(), {Matrix(equations_.size(), watched), even});
    }
    std::vector<Bench> benches(
        workers_.size(),
        {Walker(equations_, mover_.splitting(),
                std::max(method_.halvings - (method_.implicit ? kImplicitHalvings : 0), 0)),
         Ledger::Page(equations_)});
    for (Bench& bench : benches) {
      if (method_.implicit)
        bench.stiff.emplace(equations_, Cutting{method_.substep, method_.zooms}, method_.halvings);
      if (Absorber* absorber = bench.walker.absorber()) {
        absorber->listener = [&](const Absorber& each) { ledger_->note(bench.page, each); };
      }
    }
    // The blocks of a strand are followed in order, and no two strands add to the same sums. Work
    // is charged after a block of each, which is what lets a budget stop the run.
    const Index blocks = layout_.blocks();
    const Index strands = ledger_->sums() ? std::gcd(blocks, kReplicates)
                                          : std::max<Index>(2 * Index{workers_.size()}, 8);
    const double each = 50.0 * std::ldexp(static_cast<double>(steps()), method_.halvings);
    for (Index done = 0; done < blocks; done += strands) {
      const Index count = std::min(strands, blocks - done);
      workers_.run(count, each * static_cast<double>(count), [&](Index k, int thread) {
        const Index block = ledger_->sums() ? (k * blocks + done) / strands : done + k;
        follow(benches[thread], block, thread == 0);
      });
      double work = static_cast<double>(count * kLanes) * design_->cost();
      for (Bench& bench : benches) work += std::exchange(bench.work, 0.0);
      workers_.charge(work);
    }
  }

  void follow(Bench& bench, Index block, bool may_poll) {
    const Index first = block * kLanes;
    design_->open(first, bench.numbers);
    const Index chunk = std::max<Index>(Design::kRows / std::max<Index>(noises_, 1), 1);
    for (Index sign = 0; sign < layout_.signs; ++sign) {
      start(bench, first, sign);
      for (Index k = 0; record(bench, block, k) && k < steps(); ++k) {
        if (bench.walker.is_over()) continue;
        if (k % chunk == 0) {
          design_->draw(k * noises_, std::min(chunk, steps() - k) * noises_, bench.numbers);
        }
        if (may_poll && (k % 64 == 63 || method_.substep > 0.0)) workers_.poll();
        bench.page.step = k;
        step(bench, k, bench.numbers.normals[k % chunk * noises_], sign);
      }
    }
    bench.work += std::round(bench.walker.take_work() + std::exchange(bench.page.work, 0.0));
    if (bench.stiff) bench.work += std::round(bench.stiff->take_work());
  }

  void start(Bench& bench, Index first, Index sign) {
    Ledger::open(bench.page, first, sign, bench.numbers.keys[0]);
    Matrix& block = bench.walker.block();
    Lanes& alive = bench.walker.alive();
    std::vector<double> point;
    // Puts the lane's weight at the boundary that had absorbed it before the start.
    const auto deposit = [&](int fate, Index p, double weight) {
      point.clear();
      for (Index i = 0; i < block.rows(); ++i) point.push_back(block[i][p]);
      ledger_->deposit(bench.page, fate, p, point.data(), weight);
    };
    for (Index p = 0; p < kLanes && heirs_; ++p) {
      const auto place = [&](Index earlier) {
        starts_.clear(block, p);
        return starts_.add_point(0, earlier, block, p);
      };
      for (Index slot = 0; slot < heirs_->slots(); ++slot) {
        const Index earlier = heirs_->point(first + p, sign, slot);
        const int fate = starts_.fate(0, earlier);
        if (fate != kAlive) deposit(fate, p, place(earlier));
      }
      const auto [earlier, weight] = heirs_->survivor(first + p, sign);
      place(earlier);
      alive[p] = weight;
    }
    for (Index p = 0; p < kLanes && !heirs_; ++p) {
      starts_.clear(block, p);
      alive[p] = 1.0;
      int fate = kAlive;
      for (int s = 0; s < starts_.sources(); ++s) {
        const double u = bench.numbers.inputs[s][p];
        const double tail = u < 0.5 ? u : u - 1;
        alive[p] *= starts_.add(s, tail, block, p);
        if (starts_.has_fates(s)) fate = starts_.fate(s, starts_.point_at(s, tail));
      }
      if (fate != kAlive) deposit(fate, p, std::exchange(alive[p], 0.0));
    }
    bench.walker.begin(mesh_[0]);
    if (bench.stiff) bench.stiff->begin(bench.numbers.keys.data(), sign == 0 ? 1.0 : -1.0);
  }

  // Each part of the heap has the normals Z, and its halves (Z + B) / sqrt 2 and (Z - B) / sqrt 2.
  void step(Bench& bench, Index k, const double* normals, Index sign) const {
    const auto parts = static_cast<Index>(std::ldexp(1.0, method_.halvings));
    const Index width = noises_ * kLanes;
    if (parts > 1) {
      bench.bridge.reshape(2 * parts, width);
      std::copy_n(normals, width, bench.bridge[1]);
    }
    const double root = std::sqrt(0.5);
    for (Index part = 1; part < parts; ++part) {
      const double side = sign == 0 || part < first_mirrored_ ? root : -root;
      double* left = bench.bridge[2 * part];
      double* right = bench.bridge[2 * part + 1];
      const double* whole = bench.bridge[part];
      for (Index j = 0; j < noises_; ++j) {
        fill_normals(bench.numbers.keys.data(), (part * steps() + k) * noises_ + j,
                     right + j * kLanes);
      }
      for (Index i = 0; i < width; ++i) {
        left[i] = root * whole[i] + side * right[i];
        right[i] = root * whole[i] - side * right[i];
      }
    }
    const double h = (mesh_[k + 1] - mesh_[k]) / static_cast<double>(parts);
    double t = mesh_[k];
    for (Index part = 0; part < parts; ++part) {
      const double end = part + 1 == parts ? mesh_[k + 1] : t + h;
      const bool backwards = (hashed(bench.numbers.keys[0] + 1, k * parts + part) & 1U) != 0;
      const double* own = parts > 1 ? bench.bridge[parts + part] : normals;
      if (bench.stiff) {
        bench.stiff->step(bench.walker, t, end - t, own);
      } else {
        bench.walker.step(t, end - t, own, backwards);
      }
      t = end;
    }
  }

  // Keeps what is wanted of the block after k steps. It is false if a path has run away.
  bool record(Bench& bench, Index block, Index k) {
    const Index stop = bench.page.stop;
    const bool is_stop = stop < std::ssize(stops_) && stops_[stop] == k;
    if (is_stop) bench.walker.settle();
    const Matrix& points = bench.walker.block();
    if (bench.walker.runaway() >= 0) {
      const std::scoped_lock lock(failure_);
      if (std::pair(k, block) < std::pair(failed_step_, failed_block_)) {
        failed_step_ = std::max<Index>(k, 1);
        failed_block_ = block;
        wreck_ = {points, Buffer(kLanes, 1.0 / kLanes)};
      }
      return false;
    }
    const bool is_look = !looks_.empty() && k > 0 && k % stride() == 0 && block < kWatchedBlocks;
    for (Index i = 0; i < points.rows() && is_look; ++i) {
      std::copy_n(points[i], kLanes, looks_[k / stride() - 1].points[i] + block * kLanes);
    }
    for (Index p = 0; p < kLanes && is_look; ++p) {
      if (bench.walker.alive()[p] == 0.0) looks_[k / stride() - 1].weights[block * kLanes + p] = 0;
    }
    if (is_stop) ledger_->record(bench.page, points, bench.walker.alive().data());
    return true;
  }

  QuasiMonteCarlo method_;
  std::vector<double> mesh_;
  std::vector<Index> stops_;
  Layout layout_;
  Mover mover_;
  Starts starts_;
  std::optional<Heirs> heirs_;
  std::vector<bool> random_;
  Index noises_;
  Index first_mirrored_;  // of the parts of the heap
  int inputs_ = 0;        // the sources that have a coordinate of the Sobol points
  bool has_run_ = false;
  std::unique_ptr<Design> design_;
  std::unique_ptr<Ledger> ledger_;
  std::vector<Cloud> looks_;
  Index stop_ = -1;
  Index look_ = 0;
  LawPointer law_;
  std::mutex failure_;
  Index failed_step_;
  Index failed_block_ = 0;
  Cloud wreck_;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const Setup& setup, const QuasiMonteCarlo& method,
                                    const std::vector<double>& mesh,
                                    const std::vector<double>& times, const Sampling& sampling) {
  require_between("paths", static_cast<double>(method.paths), 1, 1e10);
  require_between("halvings", method.halvings, 0, kMostHalvings);
  require_between("directions", method.directions, 0, kSobolDimensions);
  if (method.implicit && !setup.equations.boundaries.empty()) {
    throw ModelError("Implicit steps cannot see boundaries. Leave out implicit, and lower dt.");
  }
  return std::make_unique<QuasiEngine>(setup, method, mesh, times, sampling);
}

}  // namespace dgpc::detail
