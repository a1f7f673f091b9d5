#include "sampling/grading.hpp"

#include <numeric>

#include "sampling/normals.hpp"
#include "sampling/sobol.hpp"
#include "sampling/starts.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail {
namespace {

constexpr Index kTrialBlocks = 3;
// One step may absorb this share of all the paths, and this share of those that are left.
constexpr double kMostOfAll = 0.2;
constexpr double kMostOfRest = 0.5;
// With less than this share alive, the trial paths tell nothing more.
constexpr double kFewLeft = 0.04;
// Two levels are at least this many standard deviations of a step apart. One step then spans them
// with a chance of about 0.3%.
constexpr double kLeastApart = 3.0;
// Halving ends here, since paths without noise are absorbed all at once however short the step.
constexpr int kMostCuts = 24;
// Beyond this many added steps, the levels of error control have to do the rest.
constexpr std::size_t kMostAdded = 100'000;
// If time does not enter the model, a law that needs no cut in this many steps has settled.
constexpr std::size_t kSettled = 1000;

class Trial {
 public:
  Trial(const Setup& setup, const Equations& equations, const Splitting& splitting)
      : walker_(equations, splitting),
        distances_{Distances(equations, splitting.drift, true),
                   Distances(equations, splitting.drift, false)},
        workers_(1, setup.poll),
        normals_(std::ssize(equations.noises), kLanes) {
    const Starts starts(setup.inputs);
    for (Index first = 0; first < kTrialBlocks * kLanes; first += kLanes) {
      starts.stratify(first, 1.0, walker_.block(), walker_.alive().data());
      walker_.begin(setup.inputs.time);
      now_.push_back({walker_.block(), walker_.alive()});
    }
    next_ = now_;
  }

  [[nodiscard]] double alive() const { return share_alive(now_); }
  // The share that is alive after a step, which `accept` makes final. It is NaN if a path ran away.
  double attempt(double t, double h) {
    for (Index k = 0; k < kTrialBlocks; ++k) {
      std::array<std::uint64_t, kLanes> keys{};
      std::ranges::generate(keys, [&] { return hashed(0, drawn_++); });
      for (Index j = 0; j < normals_.rows(); ++j) fill_normals(keys.data(), j, normals_[j]);
      walker_.block() = now_[k].points;
      walker_.alive() = now_[k].alive;
      walker_.begin(t);
      walker_.step(t, h, normals_.data(), false);
      workers_.charge(walker_.take_work());
      if (walker_.runaway() >= 0) return std::nan("");
      next_[k] = {walker_.block(), walker_.alive()};
    }
    return share_alive(next_);
  }
  void accept() { std::swap(now_, next_); }

  // The longest step that keeps the boundaries of each state apart, for the median path.
  double longest_step(double t) {
    std::vector<std::pair<const Distances::Rows*, const double*>> reaches;
    for (Distances& distances : distances_) {
      distances.measure(now_[0].points, t);
      for (const Distances::Rows& rows : distances.boundaries()) {
        if (rows.is_noisy()) reaches.emplace_back(&rows, distances[rows.reach]);
      }
    }
    double least = HUGE_VAL;
    for (const auto& [upper, above] : reaches) {
      for (const auto& [lower, below] : reaches) {
        if (upper->state != lower->state || upper->side <= lower->side) continue;
        Lanes apart{};
        std::transform(above, above + kLanes, below, apart.begin(), std::plus());
        std::ranges::nth_element(apart, apart.begin() + kLanes / 2);
        least = std::min(least, apart[kLanes / 2] / kLeastApart);
      }
    }
    return least * least;
  }

 private:
  struct Block {
    Matrix points;
    Lanes alive;
  };

  static double share_alive(const std::vector<Block>& blocks) {
    double sum = 0.0;
    for (const Block& block : blocks) sum += std::reduce(block.alive.begin(), block.alive.end());
    return sum / (kTrialBlocks * kLanes);
  }

  Walker walker_;
  std::array<Distances, 2> distances_;
  Workers workers_;
  Matrix normals_;
  std::vector<Block> now_;
  std::vector<Block> next_;
  std::uint64_t drawn_ = 0;
};

// Halves each step that is over three times as long as the one that follows it, so that the mesh
// closes in on a sudden rush. `is_cut` marks the steps that were shortened.
std::vector<double> eased_in(const std::vector<double>& mesh, const std::vector<bool>& is_cut) {
  std::vector<double> result{mesh.back()};
  double longest = HUGE_VAL;
  for (Index k = std::ssize(mesh) - 2; k >= 0; --k) {
    while (result.back() - mesh[k] > 1.5 * longest) {
      result.push_back(result.back() - longest);
      longest *= 2;
    }
    longest = is_cut[k] ? std::min(2 * longest, 2 * (result.back() - mesh[k])) : 2 * longest;
    result.push_back(mesh[k]);
  }
  std::ranges::reverse(result);
  return result;
}

}  // namespace

std::vector<double> graded_mesh(const Setup& setup, const std::vector<double>& mesh) {
  Equations equations = tidied(setup.equations);
  const Splitting splitting(equations);
  Trial trial(setup, equations, splitting);
  const double at_first = trial.alive();
  std::vector<double> graded{mesh[0]};
  std::vector<bool> is_cut;
  const auto is_timed = [&](int node) { return equations.graph[node].timed; };
  const bool may_settle = std::ranges::none_of(equations.roots(), is_timed) &&
                          std::ranges::none_of(equations.level_roots(), is_timed);
  std::size_t last_cut = 0;
  bool is_walking = true;
  double longest = HUGE_VAL;  // after a cut, the steps grow back gradually
  for (std::size_t k = 1; k < mesh.size(); ++k) {
    is_walking = is_walking && !(may_settle && k > last_cut + kSettled);
    const double whole = mesh[k] - mesh[k - 1];
    const double shortest = std::max(std::ldexp(whole, -kMostCuts), 1e-9 * std::abs(mesh[k]));
    while (graded.back() < mesh[k]) {
      const double t = graded.back();
      const double alive = trial.alive();
      is_walking = is_walking && alive > kFewLeft * at_first && graded.size() < k + kMostAdded;
      if (is_walking) longest = std::min(longest, trial.longest_step(t));
      longest = std::max(longest, shortest);
      const double parts = std::max(std::ceil((mesh[k] - t) / longest - 0.2), 1.0);
      const double h = (mesh[k] - t) / parts;
      const double lost = is_walking ? alive - trial.attempt(t, h) : 0.0;
      is_walking = is_walking && !std::isnan(lost);
      if (lost > std::min(kMostOfAll * at_first, kMostOfRest * alive) && h > 2 * shortest) {
        longest = h / 2;
        continue;
      }
      if (is_walking) trial.accept();
      is_cut.push_back(h < 0.9 * whole);
      if (is_cut.back()) last_cut = k;
      graded.push_back(parts == 1 ? mesh[k] : t + h);
      longest *= 2;
    }
  }
  return eased_in(graded, is_cut);
}

}  // namespace dgpc::detail
