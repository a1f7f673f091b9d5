// Solves the moment equations at each node of a rule in the random parameters, and mixes the laws.
//
// Comparing runs with different rules shows the error of the rule. Two errors do not show that way,
// and blind() reports them. One is rounding and integration, which the twin of each node measures.
// The other lies in the far tails of a parameter, where no node is: a rate that is negative once
// in 1e20 times can still own the variance at a late time. A few scouts are sent there.
#include <array>
#include <atomic>
#include <limits>

#include "closure/closure.hpp"
#include "closure/readout.hpp"
#include "engine/forever.hpp"
#include "engine/tame.hpp"
#include "numerics/checks.hpp"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace dgpc::detail {
namespace {

// The twin's difference is one sample of the error, and may be small by luck.
constexpr double kTwinMargin = 4.0;
constexpr double kOriginRounding = 16 * std::numeric_limits<double>::epsilon();
// The probabilities beyond the scouts. At the first, a polynomial's tail no longer counts.
constexpr std::array kScoutTails{1e-20, 1e-40};
// Flows are kept for the next step while all of them together are smaller than this.
constexpr double kMostFlowBytes = 3e8;

// Decays pass through the subnormal numbers, on which processors are a hundred times slower.
class SubnormalsAsZero {
 public:
#if defined(__SSE2__)
  SubnormalsAsZero() { _mm_setcsr(saved_ | _MM_FLUSH_ZERO_ON); }
  ~SubnormalsAsZero() { _mm_setcsr(saved_); }
  SubnormalsAsZero(const SubnormalsAsZero&) = delete;
  SubnormalsAsZero& operator=(const SubnormalsAsZero&) = delete;

 private:
  unsigned saved_ = _mm_getcsr();
#endif
};

struct Abandoned : std::exception {};

// Whether the variable sets a frequency or a time of the forcing. In its far tails, the forcing
// could then take any amount of work.
bool shapes_forcing(const PolynomialForm& form, int variable) {
  return std::ranges::any_of(form.graph.reachable(form.coefficients), [&](int id) {
    const Node& node = form.graph[id];
    return node.timed && node.random && node.op != Op::sum && node.op != Op::product &&
           std::ranges::count(form.graph.variables_in({id}), variable) > 0;
  });
}

class ClosureEngine final : public Engine {
 public:
  ClosureEngine(const Setup& setup, const ExactMoments& method)
      : Engine(setup),
        poll_(setup.poll),
        start_(equations_, setup.inputs),
        system_(equations_, start_, method.order),
        rule_(start_.rule(method.nodes, method.memory_limit / bytes_of_a_node())),
        readout_(system_, start_, rule_, method.order),
        propagators_(workers_.size()),
        start_time_(time_),
        flow_time_(time_),
        is_high_order_(method.order > 2) {
    workers_.charge(5e4 + 300.0 * static_cast<double>(system_.moments.matrix.entries.size()));
    std::vector<RuleNode> all = rule_.nodes;
    add_scouts(method.nodes, all);
    for (const RuleNode& node : all) {
      workers_.charge(500.0 + 100.0 * system_.moments.matrix.size());
      nodes_.push_back(propagator(0).begin(start_, node, time_));
      weights_.push_back(node.weight);
    }
    law_ = readout_.law(std::span(nodes_).first(rule_.nodes.size()));
  }

  void advance(double t) override {
    if (t == time_) return;
    const double target = t;
    if (t == kForever) t = HUGE_VAL;
    // Higher moments are asked for later, by callers that have not tried the parameters for them.
    if (std::isinf(t)) require_limit(target != kForever || is_high_order_);
    // The flows of the last step serve again if they land on t but for rounding.
    const double slack = 4 * std::numeric_limits<double>::epsilon() * std::abs(t);
    if (std::isinf(t) || !(std::abs(flow_time_ + span_ - t) <= slack)) span_ = t - flow_time_;
    const double from = time_;
    move_nodes(from, t);
    flow_time_ += span_;
    time_ = target;
    const auto before =
        std::exchange(law_, readout_.law(std::span(nodes_).first(rule_.nodes.size())));
    workers_.charge(8.0 *
                    static_cast<double>(law_->moments().size() + law_->centres().points().size()));
    blind_ = std::max(blind_, unseen_error(*before));
  }

  [[nodiscard]] LawPointer law() const override { return law_; }
  [[nodiscard]] double blind() const override { return blind_; }

 private:
  [[nodiscard]] double bytes_of_a_node() const {
    const double n = system_.lyapunov ? system_.lyapunov->drift.size() : 0;
    return 1e3 + 32.0 * (system_.moments.matrix.size() + n * n + system_.form.size());
  }

  Propagator& propagator(int thread) {
    if (!propagators_[thread]) propagators_[thread] = std::make_unique<Propagator>(system_);
    return *propagators_[thread];
  }

  void add_scouts(const std::vector<int>& counts, std::vector<RuleNode>& all) const {
    if (system_.moments.matrix.size() > 500)
      return;  // A stiff scout would cost more than the rule.
    for (int i = 0; i < count_of(start_.axes()); ++i) {
      const Source& axis = start_.axes()[i];
      const auto is_costly = [&](const Loading& l) {
        return shapes_forcing(system_.form, l.variable);
      };
      if (system_.is_timed && std::ranges::any_of(axis.loadings, is_costly)) continue;
      const SortedLaw law(axis);
      if (std::min(law.weights.front(), law.weights.back()) > kScoutTails[0]) continue;
      const Rule rule = tame_rule(axis, counts[std::min(i, count_of(counts) - 1)]);
      for (const Index way : {1, -1}) {
        for (const double tail : kScoutTails) {
          Index p = way > 0 ? 0 : law.count() - 1;
          if (law.weights[p] > tail) continue;
          while (law.weights[p] < tail) p += way;
          if (law.values[p] >= rule.nodes.front() && law.values[p] <= rule.nodes.back()) continue;
          all.push_back(start_.typical(i, law.values[p]));
          all.back().weight = 10 * tail;  // The tail beyond a point has about ten times its weight.
        }
      }
    }
  }

  // A stationary law needs a limit for every value of the parameters, however rare.
  void require_limit(bool at_extremes) {
    if (system_.is_timed) {
      throw SolverError(
          "the equations depend on t, or on states with nonlinear equations of their own, so "
          "ExactMoments has no limit for them; solve up to a late time "
          "instead");
    }
    if (!at_extremes) return;
    Meter meter([&](double work) { workers_.charge(work); });
    for (const RuleNode& extreme : start_.extremes()) {
      NodeState node = propagator(0).begin(start_, extreme, start_time_);
      propagator(0).expect_signs(nodes_[0].coefficients);
      try {
        propagator(0).advance(node, time_, HUGE_VAL, HUGE_VAL, meter);
      } catch (const SolverError& error) {
        std::string values;
        for (int i = 0; i < equations_.size(); ++i) {
          if (system_.form.held[i])
            values += equations_.names[i] + " = " + text(node.known[i]) + ", ";
        }
        throw SolverError(
            "the random parameters can take values such as " + values + "at which " + error.what() +
            "; give them laws that keep the model stable, or solve up to a finite time");
      }
    }
  }

  void move_node(Index k, int thread, double from, double to, Meter& meter) {
    [[maybe_unused]] const SubnormalsAsZero guard;
    NodeState& node = nodes_[k];
    if (weights_[k] == 0.0 && k >= std::ssize(rule_.nodes)) return;
    try {
      propagator(thread).advance(node, from, to, span_, meter);
    } catch (const MomentOverflow&) {
      if (k < std::ssize(rule_.nodes)) throw;
      weights_[k] = 0.0;
      scout_overflowed_ = true;
    } catch (const SolverError&) {
      // So rare a value outside the model's domain is no fault of the model.
      if (k < std::ssize(rule_.nodes)) throw;
      weights_[k] = 0.0;
    }
    const double size =
        system_.moments.matrix.size() + static_cast<double>(node.copies[0].covariance.rows());
    if (32 * size * size * static_cast<double>(nodes_.size()) > kMostFlowBytes &&
        nodes_.size() > 1) {
      node.flow_span = 0.0;
      for (auto& copy : node.copies) copy.moment_flow = copy.covariance_flow = Flow();
    }
    meter.flush();
  }

  // The first node shows the work of each. The others go to the threads in batches of about 20 ms,
  // whose work is added up afterwards, so that the count does not depend on the threads.
  void move_nodes(double from, double to) {
    for (int thread = 0; thread < workers_.size(); ++thread) {
      if (thread == 0 || nodes_.size() > 1) propagator(thread).expect_signs(nodes_[0].coefficients);
    }
    const double before = workers_.work();
    Meter first([&](double work) { workers_.charge(work); });
    move_node(0, 0, from, to, first);
    const double each = workers_.work() - before + 50.0;
    const Index group = std::max<Index>(std::llround(2e4 / each), 1);
    const Index batch =
        group * std::max<Index>(std::llround(2e7 / (each * static_cast<double>(group))), 16);
    std::atomic<bool> stopped = false;
    for (Index begin = 1; begin < std::ssize(nodes_); begin += batch) {
      const Index end = std::min(begin + batch, std::ssize(nodes_));
      std::vector<double> works((end - begin + group - 1) / group);
      const double guess = each * static_cast<double>(end - begin);
      workers_.run(std::ssize(works), guess, [&](Index task, int thread) {
        Meter meter([&](double work) {
          works[task] += work;
          if (stopped) throw Abandoned();
          if (thread == 0 && work > 1e6 && poll_) poll_();
        });
        try {
          const Index at = begin + task * group;
          for (Index k = at; k < std::min(at + group, end); ++k)
            move_node(k, thread, from, to, meter);
        } catch (const Abandoned&) {
          return;  // The task that failed first has the error.
        } catch (...) {
          stopped = true;
          throw;
        }
      });
      double total = 0.0;
      for (const double work : works) total += work;
      workers_.charge(std::max(total - guess, 0.0));
    }
  }

  // Relative to the variance, and for a mean to the root of the mean square. A statistic that is
  // zero but for the rounding of larger ones has no relative error, and its twin speaks for it.
  [[nodiscard]] double unseen_error(const MomentLaw& before) const {
    const auto size_in = [](const MomentLaw& law, int i) {
      return std::hypot(law.mean(i), std::sqrt(std::abs(law.covariance(i, i))));
    };
    double largest = 0.0;
    for (int i = 0; i < law_->size(); ++i) largest = std::max(largest, size_in(*law_, i));
    if (scout_overflowed_) return 1.0;
    double worst = 0.0;
    for (int i = 0; i < law_->size(); ++i) {
      const double mean = law_->mean(i);
      const double variance = std::abs(law_->covariance(i, i));
      double of_mean = kTwinMargin * std::abs(mean - law_->twin()->mean(i));
      double of_variance =
          kTwinMargin * std::abs(law_->covariance(i, i) - law_->twin()->covariance(i, i));
      const double size = size_in(*law_, i);
      const double rounding =
          std::max(1e-12 * size_in(before, i), size < 1e3 * of_mean ? 1e-14 * largest : 0.0);
      if (size < rounding && of_mean < rounding) of_mean = 0.0;
      if (variance < of_variance && of_variance < 1e-26 * largest * largest) of_variance = 0.0;
      for (std::size_t k = rule_.nodes.size(); k < nodes_.size(); ++k) {
        if (weights_[k] == 0.0) continue;
        const double distance = std::abs(readout_.mean(nodes_[k], 0, i) - mean);
        of_mean += weights_[k] * distance;
        of_variance += weights_[k] * (distance * distance + readout_.variance(nodes_[k], i));
      }
      // Constants that cancel against an origin were rounded before the twin could differ in them.
      // That moves the state by some units in the origin's last place, and its noise with it.
      const double origin = system_.form.origin[i];
      const double reach = std::hypot(mean - origin, std::sqrt(variance));
      if (!system_.is_gaussian && reach > 0.0)
        worst = std::max(worst, kOriginRounding * std::abs(origin) / reach);
      worst = std::max(worst, of_mean / (size + 1e-290));
      worst = std::max(worst, of_variance / (variance + 1e-26 * size * size + 1e-290));
    }
    return worst < 1.0 ? worst : 1.0;
  }

  Poll poll_;
  MomentStart start_;
  MomentSystem system_;
  ParameterRule rule_;
  Readout readout_;
  std::vector<std::unique_ptr<Propagator>> propagators_;
  std::vector<NodeState> nodes_;  // those of the rule, and then the scouts
  std::vector<double> weights_;
  std::atomic<bool> scout_overflowed_ = false;
  MomentLaw::Pointer law_;
  double start_time_;
  double flow_time_;  // the sum of the spans so far
  bool is_high_order_;
  double span_ = 0.0;
  double blind_ = 0.0;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const Setup& setup, const ExactMoments& method) {
  require_between("order", method.order, 2, LawData::kHighestOrder);
  require_between("the length of nodes", count_of(method.nodes), 1, 1e6);
  for (const int count : method.nodes) require_between("nodes", count, 1, 1e5);
  require_positive("memory_limit", method.memory_limit);
  return std::make_unique<ClosureEngine>(setup, method);
}

}  // namespace dgpc::detail
