#include "sampling/quasi.hpp"

#include <array>
#include <mutex>
#include <numeric>

#include "motion/mover.hpp"
#include "numerics/checks.hpp"
#include "sampling/design.hpp"
#include "sampling/leading.hpp"
#include "sampling/normals.hpp"
#include "sampling/sobol.hpp"

namespace dgpc::detail {
namespace {

constexpr int kMostHalvings = 16;
// The domain is also watched between the output times: this often, on this many blocks.
constexpr Index kLooks = 16;
constexpr Index kWatchedBlocks = 8;

// Where a run's paths are in its laws. A block holds the same lanes of several groups if they are
// small, and each half of a group holds one sign of the bridge.
struct Layout {
  Index per_group;
  Index signs;

  [[nodiscard]] Index blocks() const { return kReplicates * per_group / kLanes; }
  [[nodiscard]] Index count() const { return kReplicates * per_group * signs; }
  [[nodiscard]] Index group(Index path) const { return path / per_group; }
  [[nodiscard]] Index member(Index path) const { return path % per_group; }
  [[nodiscard]] Index place(Index path, Index sign) const {
    return (group(path) * signs + sign) * per_group + member(path);
  }
};

// What one thread needs to follow a block of paths.
struct Bench {
  Walker walker;
  Design::Block numbers{};
  Matrix bridge{};  // the normals of every part of one step, as a binary heap
};

class QuasiEngine final : public Engine {
 public:
  QuasiEngine(const Setup& setup, const QuasiMonteCarlo& method, std::vector<double> mesh,
              const std::vector<double>& times)
      : Engine(setup),
        method_(method),
        mesh_(std::move(mesh)),
        layout_{(method.paths + kLanes - 1) / kLanes * kNormalsPerKey, method.halvings > 0 ? 2 : 1},
        mover_(equations_, watch_, workers_),
        starts_(setup.inputs, true),
        random_(random_variables(equations_, setup.inputs)),
        noises_(std::ssize(equations_.noises)),
        failed_step_(steps() + 1) {
    for (const double t : times)
      stops_.push_back(std::ranges::lower_bound(mesh_, t) - mesh_.begin());
    const auto count = static_cast<double>(layout_.count());
    require_memory(8 * count * (equations_.size() + 1) * count_of(stops_), method.memory_limit,
                   text(count) + " paths at " + text(count_of(stops_)) + " output times",
                   "lower paths, or ask for fewer times");
    // A law with a point for every path comes from the same settings, and is continued path by
    // path.
    is_continued_ =
        setup.inputs.time != 0.0 && starts_.sources() == 1 && starts_.points(0) == layout_.count();
    // Two scramblings of one Sobol sequence are far from independent, unless one is shuffled.
    for (Index i = 0; i < layout_.per_group && is_continued_; ++i) {
      shuffle_.push_back(i);
      std::swap(shuffle_[i], shuffle_[hashed(method.seed, i) % (i + 1)]);
    }
    inputs_ = is_continued_ ? 0 : std::min(starts_.sources(), kSobolDimensions / 2);
  }

  void advance(double t) override {
    if (!has_run_) run();
    while (stop_ + 1 < std::ssize(stops_) && mesh_[stops_[stop_ + 1]] <= t) {
      look_until(stops_[stop_ + 1]);
      if (stops_[stop_ + 1] >= failed_step_) {
        time_ = mesh_[failed_step_ - 1];
        mover_.check(wreck_, mesh_[failed_step_]);
      }
      Cloud& cloud = clouds_[++stop_];
      cloud.weights = weights_;
      make_constant(cloud, random_);
      observe(cloud, mesh_[stops_[stop_]]);
      law_ = std::make_shared<const PointLaw>(std::move(cloud.points), std::move(cloud.weights));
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
    design_ = std::make_unique<Design>(layout_.blocks() * kLanes, method_.seed,
                                       is_continued_ ? 0 : starts_.sources(), inputs_,
                                       leading_directions(equations_, mover_.splitting(), starts_,
                                                          mesh_, stops_, wanted, workers_));
    weights_.resize(layout_.count());
    clouds_.resize(stops_.size());
    for (Cloud& cloud : clouds_) cloud.points.reshape(equations_.size(), layout_.count());
    const Index watched = std::min(kWatchedBlocks, layout_.blocks()) * kLanes;
    if (!watch_.arguments().empty()) {
      const Buffer even(watched, 1 / static_cast<double>(watched));
      looks_.assign(steps() / stride(), {Matrix(equations_.size(), watched), even});
    }
    std::vector<Bench> benches(workers_.size(),
                               {Walker(equations_, mover_.splitting(), method_.halvings)});
    // Work is charged after each round of blocks, which is what lets a budget stop the run.
    const Index round = std::max<Index>(2 * Index{workers_.size()}, 8);
    const double each = 50.0 * std::ldexp(static_cast<double>(steps()), method_.halvings);
    for (Index first = 0; first < layout_.blocks(); first += round) {
      const Index count = std::min(round, layout_.blocks() - first);
      workers_.run(count, each * static_cast<double>(count),
                   [&](Index k, int thread) { follow(benches[thread], first + k, thread == 0); });
      double work = 0.0;
      for (Bench& bench : benches) work += std::round(bench.walker.take_work());
      workers_.charge(work + static_cast<double>(count * kLanes) * design_->cost());
    }
    scale(weights_.data(), 1 / std::accumulate(weights_.begin(), weights_.end(), 0.0),
          layout_.count());
  }

  void follow(Bench& bench, Index block, bool may_poll) {
    const Index first = block * kLanes;
    design_->open(first, bench.numbers);
    const Index chunk = std::max<Index>(Design::kRows / std::max<Index>(noises_, 1), 1);
    for (Index sign = 0; sign < layout_.signs; ++sign) {
      start(bench, first, sign);
      Index stop = 0;
      for (Index k = 0;; ++k) {
        if (!record(bench, block, sign, k, stop) || k == steps()) break;
        if (k % chunk == 0) {
          design_->draw(k * noises_, std::min(chunk, steps() - k) * noises_, bench.numbers);
        }
        if (may_poll && k % 64 == 63) workers_.poll();
        step(bench, k, bench.numbers.normals[k % chunk * noises_], sign);
      }
    }
  }

  void start(Bench& bench, Index first, Index sign) {
    Matrix& block = bench.walker.block();
    for (Index p = 0; p < kLanes; ++p) {
      const Index path = first + p;
      double weight = 1.0;
      starts_.clear(block, p);
      for (int s = 0; s < starts_.sources(); ++s) {
        if (is_continued_) {
          const Index earlier = path - layout_.member(path) + shuffle_[layout_.member(path)];
          weight *= starts_.add_point(s, layout_.place(earlier, sign), block, p);
          continue;
        }
        const double u = bench.numbers.inputs[s][p];
        weight *= starts_.add(s, u < 0.5 ? u : u - 1, block, p);
      }
      weights_[layout_.place(path, sign)] = weight;
    }
    bench.walker.begin(mesh_[0]);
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
    const double side = sign == 0 ? root : -root;
    for (Index part = 1; part < parts; ++part) {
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
      bench.walker.step(t, end - t, parts > 1 ? bench.bridge[parts + part] : normals, backwards);
      t = end;
    }
  }

  // Keeps what is wanted of the block after k steps. It is false if a path has run away.
  bool record(Bench& bench, Index block, Index sign, Index k, Index& stop) {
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
    for (Index i = 0; i < points.rows() && (is_stop || is_look); ++i) {
      if (is_look)
        std::copy_n(points[i], kLanes, looks_[k / stride() - 1].points[i] + block * kLanes);
      for (Index p = 0; p < kLanes && is_stop; p += kNormalsPerKey) {
        std::copy_n(points[i] + p, kNormalsPerKey,
                    clouds_[stop].points[i] + layout_.place(block * kLanes + p, sign));
      }
    }
    stop += is_stop ? 1 : 0;
    return true;
  }

  QuasiMonteCarlo method_;
  std::vector<double> mesh_;
  std::vector<Index> stops_;
  Layout layout_;
  Mover mover_;
  Starts starts_;
  std::vector<bool> random_;
  Index noises_;
  int inputs_ = 0;  // the sources that have a coordinate of the Sobol points
  bool is_continued_ = false;
  std::vector<Index> shuffle_;
  bool has_run_ = false;
  std::unique_ptr<Design> design_;
  Buffer weights_;
  std::vector<Cloud> clouds_;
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
                                    const std::vector<double>& times) {
  require_between("paths", static_cast<double>(method.paths), 1, 1e10);
  require_between("halvings", method.halvings, 0, kMostHalvings);
  require_between("directions", method.directions, 0, kSobolDimensions);
  return std::make_unique<QuasiEngine>(setup, method, mesh, times);
}

}  // namespace dgpc::detail
