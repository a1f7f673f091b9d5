#include "grid/line_engine.hpp"

#include <cmath>
#include <exception>
#include <utility>

#include "engine/slices.hpp"
#include "grid/branches.hpp"
#include "grid/bundle.hpp"
#include "grid/coverage.hpp"
#include "grid/demands.hpp"
#include "laws/stopped.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Each further pass at least squares the rarity that it resolves, so this many are ample.
constexpr int kMostPasses = 8;
// Over more output times than this, a tail probability passes through values so small that they
// would take nearly all the work. Those below this share of its peak are then not resolved.
constexpr int kFewTimes = 8;
constexpr double kFaintest = 1e-12;
// The rules in the parameters together grow by at most this factor where the noise is weak.
constexpr double kMostDensity = 8.0;
// They grow where the lines differ by more than this many deviations of one line.
constexpr double kSharp = 1.5;
// An event that no line gives this chance may be likely beyond the rule's last node.
constexpr double kUnseen = 1e-6;

// A run of a model that asks for nothing but moments, one interval at a time.
class LineEngine : public Engine {
 public:
  LineEngine(const Setup& setup, const FokkerPlanck& method, int state)
      : Engine(setup),
        coefficients_(equations_, state, watch_.arguments()),
        accuracy_(method.resolution, method.moments),
        stepper_(coefficients_, accuracy_, workers_),
        forcing_(with_wall_events(equations_, state)),
        start_(setup.inputs),
        branches_(branches_of(equations_, start_.inputs, state)),
        basis_(element_basis(method.resolution)) {
    watch_.forgive_roots_in_noise();
    const std::vector<int> levels = equations_.graph.reachable(equations_.level_roots());
    accuracy_.pointwise =
        std::ranges::any_of(levels, [&](int id) { return equations_.graph.jumps(id); });
    restart(method.nodes);
  }

  void advance(double t) override {
    bundle_->advance(t, {});
    time_ = t;
    observe(watch_, t);
  }

  [[nodiscard]] LawPointer law() const override { return bundle_->law(); }

  [[nodiscard]] double blind() const override {
    double worst = 0.0;
    for (const Line& line : bundle_->lines()) worst = std::max(worst, line.lost());
    return worst + least_error();
  }

 protected:
  // Two resolutions can agree by luck, but hardly do better than their own tolerances.
  [[nodiscard]] double least_error() const { return 2 * accuracy_.in_time + division_.error; }

  void restart(std::vector<int> nodes) {
    Remainder start = start_;
    division_ = rule_branches(branches_, coefficients_.state(), is_graded_, start.inputs, nodes);
    const LineTools tools{coefficients_, accuracy_, basis_, stepper_, workers_};
    bundle_ = std::make_unique<Bundle>(tools, equations_, forcing_, start, nodes);
  }

  // Shows a watch the law of each guarded argument.
  void observe(DomainWatch& watch, double t) {
    const int guards = count_of(watch.arguments());
    std::vector<std::vector<double>> values(guards);
    std::vector<double> weights;
    for (int k = 0; guards > 0 && k < count_of(bundle_->lines()); ++k) {
      const Line& line = bundle_->lines()[k];
      const Rule points = line.points();
      const Matrix rows = coefficients_.guarded(line.now(), points.nodes);
      for (int i = 0; i < count_of(points.nodes); ++i) {
        if (std::abs(points.weights[i]) < accuracy_.leak) continue;
        // A point mass on the edge of a domain is inside it.
        weights.push_back(bundle_->weight(k) * points.weights[i]);
        for (int g = 0; g < guards; ++g)
          values[g].push_back(rows[g][i] == 0.0 ? kDomainFloor : rows[g][i]);
      }
    }
    for (int g = 0; g < guards && !weights.empty(); ++g) {
      watch.observe(g, values[g].data(), weights.data(), std::ssize(weights), t);
    }
  }

  Coefficients coefficients_;
  Accuracy accuracy_;
  Extrapolation stepper_;
  Equations forcing_;
  Remainder start_;
  Branches branches_;
  const ElementBasis& basis_;
  std::unique_ptr<Bundle> bundle_;
  Division division_;
  bool is_graded_ = false;
};

// A run that looks ahead, and then hands out the laws that it has kept.
class TallyingEngine final : public LineEngine {
 public:
  TallyingEngine(const Setup& setup, const FokkerPlanck& method, int state,
                 const std::vector<double>& times, double faint)
      : LineEngine(setup, method, state), faint_(faint), nodes_(method.nodes), times_{time_} {
    for (const double t : times) {
      if (t > times_.back()) times_.push_back(t);
    }
    reads_state_.assign(equations_.absorbing(), true);
    for (const int node : std::vector(equations_.watched)) {
      reads_state_.push_back(std::ranges::count(equations_.graph.variables_in({node}), state) > 0);
      payoffs_.emplace_back(equations_, node, state, accuracy_.tolerance, workers_);
      accuracy_.pointwise = accuracy_.pointwise || payoffs_.back().is_kinked();
    }
    readings_.push_back(bundle_->read(payoffs_));
  }

  void advance(double t) override {
    if (!has_looked_ && t > time_) look_ahead();
    while (shown_ + 1 < count_of(readings_) && readings_[shown_].time < t) ++shown_;
    time_ = readings_[shown_].time;
    if (time_ == t) return;
    if (failure_) std::rethrow_exception(failure_);
    throw ModelError("the grid was not told beforehand of the output time " + text(t));
  }

  [[nodiscard]] LawPointer law() const override {
    const Reading& reading = readings_[shown_];
    if (payoffs_.empty()) return reading.law;
    Tally tally = reading.law->tally();
    tally.sums = Matrix(1, Tally::kSums * std::ssize(payoffs_));
    double* sums = tally.sums.data();
    for (const auto& [alive, absorbed, lines, scale] : reading.expectations) {
      sums =
          std::ranges::copy(std::array{alive.sum(), scale, absorbed.sum(), absorbed.size()}, sums)
              .out;
    }
    return with_tally(*reading.law, std::move(tally));
  }

  [[nodiscard]] double blind() const override { return error_ + least_error(); }

  [[nodiscard]] std::string note() const override {
    std::string all = Engine::note();
    if (!has_looked_ || failure_) return all;
    std::vector<std::string> sentences = remarks(equations_, readings_, reachable_);
    if (has_eased_) {
      sentences.push_back("Where an expectation is below " + text(kFaintest) +
                          " of its peak, the tolerance refers to that much; ask for at most " +
                          text(kFewTimes) + " times to resolve it.");
    }
    for (const std::string& sentence : sentences) all += (all.empty() ? "" : " ") + sentence;
    return all;
  }

 private:
  void look_ahead() {
    has_looked_ = true;
    choose_rule();
    is_graded_ = branches_.has_layers && misses_layer(readings_, reads_state_);
    if (is_graded_) take_again(nodes_);
    Demands given = usual_demands();
    for (int pass = 1;; ++pass) {
      const bool is_course = faint_ == 0.0 && count_of(times_) > kFewTimes + 1;
      has_eased_ = forgive_faint(readings_, is_course ? kFaintest : faint_) && is_course;
      const Demands needed(equations_, readings_, reachable_);
      error_ = needed.error(readings_) +
               (is_graded_ && misses_layer(readings_, reads_state_) ? division_.grain : 0.0);
      if (pass == kMostPasses || !given.raise(needed, accuracy_.tolerance)) return;
      take_again(nodes_, &given);
    }
  }

  [[nodiscard]] Demands usual_demands() const {
    return {count_of(times_), count_of(bundle_->lines())};
  }

  void take_again(const std::vector<int>& nodes, const Demands* given = nullptr) {
    restart(nodes);
    watch_ = unused_watch_;
    readings_ = {bundle_->read(payoffs_)};
    take_pass(given == nullptr ? usual_demands() : *given);
  }

  // Takes the first pass, with longer rules in the parameters if short ones could step over a kink
  // or stop before an event. The noise smooths a kink only over the spread of one line.
  void choose_rule() {
    const double spread = take_pass(usual_demands());
    const double sharpness = std::max(spread, contrast(readings_));
    const std::vector<bool> ruled = ruled_sources(start_.inputs, {coefficients_.state(), -1});
    const auto count = static_cast<double>(std::ranges::count(ruled, true));
    if (count == 0 || failure_ || (!accuracy_.pointwise && equations_.absorbing() == 0)) return;
    // With powers of two, no two neighbouring rules of a ladder can become one and the same.
    const double most = std::floor(std::log2(kMostDensity) / count);
    const auto doubled = [&](double times) {
      std::vector<int> longer = nodes_;
      for (int& nodes : longer) nodes *= static_cast<int>(std::exp2(times));
      return longer;
    };
    const double wanted = std::clamp(std::ceil(std::log2(sharpness / kSharp)), 0.0, most);
    const std::vector<double> before = likeliest(readings_);
    const auto is_unseen = [&](int j) {
      return before[j] < kUnseen && (j >= equations_.absorbing() || reachable_[j]);
    };
    std::vector<int> unseen;
    for (int j = 0; j < count_of(before); ++j) {
      if (is_unseen(j)) unseen.push_back(j);
    }
    const bool scouts = !unseen.empty() && wanted < most;
    if (scouts) {
      take_again(doubled(most));
      const std::vector<double> after = likeliest(readings_);
      if (!failure_ &&
          std::ranges::any_of(unseen, [&](int j) { return after[j] > 100 * kUnseen; })) {
        nodes_ = doubled(most);
        return;
      }
    }
    nodes_ = doubled(wanted);
    if (scouts || wanted > 0) take_again(nodes_);
  }

  // Returns the largest sharpness of the bundle. A failure waits until its time is asked for.
  double take_pass(const Demands& given) {
    double sharpness = 0.0;
    failure_ = nullptr;
    reachable_.assign(equations_.boundaries.size(), false);
    try {
      for (int i = 1; i < count_of(times_); ++i) {
        bundle_->advance(times_[i], given.at(i));
        observe(watch_, times_[i]);
        readings_.push_back(bundle_->read(payoffs_));
        sharpness = std::max(sharpness, bundle_->sharpness());
        mark_reachable(*bundle_, equations_, coefficients_, reachable_);
      }
    } catch (const SolverError&) {
      failure_ = std::current_exception();
    }
    return sharpness;
  }

  DomainWatch unused_watch_ = watch_;
  double faint_;
  std::vector<int> nodes_;
  std::vector<double> times_;  // the start, and then the output times
  std::vector<Payoff> payoffs_;
  std::vector<Reading> readings_;
  std::vector<bool> reachable_;
  std::vector<bool> reads_state_;  // for each absorbing boundary, and then each payoff
  std::exception_ptr failure_;
  double error_ = 0.0;
  int shown_ = 0;
  bool has_looked_ = false;
  bool has_eased_ = false;
};

}  // namespace

std::unique_ptr<Engine> make_line_engine(const Setup& setup, const FokkerPlanck& method, int state,
                                         const std::vector<double>& times, double faint) {
  if (setup.equations.absorbing() == 0 && setup.equations.watched.empty()) {
    return std::make_unique<LineEngine>(setup, method, state);
  }
  return std::make_unique<TallyingEngine>(setup, method, state, times, faint);
}

}  // namespace dgpc::detail
