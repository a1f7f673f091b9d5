#include "laws/normal_sums.hpp"

#include <array>
#include <numbers>
#include <queue>
#include <utility>

#include "dgpc/errors.hpp"
#include "laws/normal_forms.hpp"
#include "laws/stopped.hpp"

namespace dgpc::detail {
namespace {

// The normal density underflows beyond this many standard deviations.
constexpr double kNormalReach = 38.0;
// The first panels end here. Further out, only a tail that is asked for needs finer ones.
constexpr std::array kPanelEnds{2.0, 4.0, 6.0, 9.0, 14.0, 24.0};
constexpr int kPanelNodes = 12;
constexpr int kMostPanels = 4000;
// The relative error that is sought, which is about that of the moments themselves.
constexpr double kNormalError = 1e-12;
// The nodes along each smooth direction, in the order in which they are tried.
constexpr std::array kSmoothNodes{6, 10, 16, 26, 42, 64};
// Evaluations for one law, which take about half a second. Sampling does better beyond them.
constexpr double kMostEvaluations = 5e7;

struct Integral {
  double value = 0.0;
  double size = 0.0;  // of |f|

  Integral& operator+=(const Integral& other) {
    value += other.value;
    size += other.size;
    return *this;
  }
};

[[noreturn]] void decline(const std::string& reason) {
  throw SolverError("exact moments cannot give this expectation, since " + reason +
                    "; leave the method out to have it chosen");
}

class NormalIntegrator {
 public:
  NormalIntegrator(const Graph& graph, int root, int size, double t)
      : evaluate_(graph, size, {root}), block_(size, kLanes), t_(t) {}

  Integral over(const NormalFrame& frame, const std::vector<double>& breaks) {
    frame_ = &frame;
    std::vector<double> ends = breaks;
    for (const double end : kPanelEnds) ends.insert(ends.end(), {-end, end});
    ends.push_back(0.0);
    std::ranges::sort(ends);
    Integral before{HUGE_VAL, 0.0};
    for (const int nodes : kSmoothNodes) {
      lay_smooth_rule(nodes);
      const Integral now = frame.directions.empty() ? at(0.0) : along(ends);
      const bool agrees = std::abs(now.value - before.value) <= 10 * kNormalError * now.size;
      if (frame.directions.size() < 2 || agrees) return now;
      before = now;
    }
    decline("it is too steep");
  }

 private:
  struct Panel {
    double low, high;
    std::array<Integral, 2> halves;
    double error;
    bool operator<(const Panel& other) const { return error < other.error; }
  };

  // The points of the product rule in all directions but the first.
  void lay_smooth_rule(int nodes) {
    const Rule rule = gauss_hermite(nodes);
    const Index dimensions = std::max<Index>(std::ssize(frame_->directions) - 1, 0);
    const double count = std::pow(nodes, dimensions);
    if (spent_ + 500 * count > kMostEvaluations) decline("it reads too many variables");
    points_.zero(block_.rows(), std::llround(count));
    weights_.assign(points_.columns(), 1.0);
    for (Index p = 0; p < points_.columns(); ++p) {
      for (Index i = 0; i < points_.rows(); ++i) points_[i][p] = frame_->centre[i];
      for (Index d = 1, rest = p; d <= dimensions; ++d, rest /= nodes) {
        weights_[p] *= rule.weights[rest % nodes];
        for (Index i = 0; i < points_.rows(); ++i) {
          points_[i][p] += frame_->directions[d][i] * rule.nodes[rest % nodes];
        }
      }
    }
  }

  // The sum over the smooth rule and over the places z along the first direction, with weights.
  Integral summed(const double* z, const double* weights, Index places) {
    const Index each = points_.columns();
    Integral total;
    for (Index from = 0; from < each * places; from += kLanes) {
      const Index lanes = std::min(kLanes, each * places - from);
      for (Index i = 0; i < points_.rows(); ++i) {
        const double slope = frame_->directions.empty() ? 0.0 : frame_->directions[0][i];
        for (Index p = from; p < from + lanes; ++p) {
          block_[i][p - from] = points_[i][p % each] + slope * z[p / each];
        }
      }
      const double* values = evaluate_(block_.data(), lanes, t_);
      for (Index p = from; p < from + lanes; ++p) {
        const double term = weights[p / each] * weights_[p % each] * values[p - from];
        total += {term, std::abs(term)};
      }
    }
    spent_ += static_cast<double>(each * places);
    if (!std::isfinite(total.size)) decline("it overflows in the tails");
    if (spent_ > kMostEvaluations) decline("it is too steep");
    return total;
  }

  Integral at(double z) {
    const double one = 1.0;
    return summed(&z, &one, 1);
  }

  Integral within(double low, double high) {
    static const Rule rule = gauss_legendre(kPanelNodes);
    std::array<double, kPanelNodes> z{};
    std::array<double, kPanelNodes> weights{};
    for (int k = 0; k < kPanelNodes; ++k) {
      z[k] = low + (high - low) * (rule.nodes[k] + 1) / 2;
      weights[k] = (high - low) * rule.weights[k] * std::exp(-z[k] * z[k] / 2) *
                   std::numbers::inv_sqrtpi / std::numbers::sqrt2;
    }
    return summed(z.data(), weights.data(), kPanelNodes);
  }

  // The panel whose halves differ most from it is halved, until the differences are small together.
  Integral along(const std::vector<double>& ends) {
    std::priority_queue<Panel> panels;
    Integral total;
    double error = 0.0;
    const auto add = [&](double low, double high, const Integral& whole) {
      const double middle = (low + high) / 2;
      Panel panel{low, high, {within(low, middle), within(middle, high)}, 0.0};
      panel.error = std::abs(panel.halves[0].value + panel.halves[1].value - whole.value);
      (total += panel.halves[0]) += panel.halves[1];
      error += panel.error;
      panels.push(panel);
    };
    for (std::size_t k = 1; k < ends.size(); ++k) {
      if (ends[k] > ends[k - 1]) add(ends[k - 1], ends[k], within(ends[k - 1], ends[k]));
    }
    for (int splits = 0; error > kNormalError * total.size + 1e-300; ++splits) {
      if (splits == kMostPanels) decline("its integral does not converge, as at a pole");
      const Panel worst = panels.top();
      panels.pop();
      error -= worst.error;
      for (const Integral& half : worst.halves) total += {-half.value, -half.size};
      add(worst.low, (worst.low + worst.high) / 2, worst.halves[0]);
      add((worst.low + worst.high) / 2, worst.high, worst.halves[1]);
    }
    // An expression that outgrows the density has no expectation.
    if (!(within(-kNormalReach, 1 - kNormalReach).size +
              within(kNormalReach - 1, kNormalReach).size <=
          kNormalError * total.size + 1e-290)) {
      decline("its tails are too heavy");
    }
    return total;
  }

  Evaluator evaluate_;
  Matrix block_;
  double t_;
  const NormalFrame* frame_ = nullptr;
  Matrix points_;
  Buffer weights_;
  double spent_ = 0.0;
};

MomentLaw::Pointer with_normal_sums(const MomentLaw& law, const Equations& equations, double t) {
  const auto twin = law.twin() ? with_normal_sums(*law.twin(), equations, t) : nullptr;
  return law.with({{}, {}, normal_sums(law, equations, t)}, twin);
}

}  // namespace

Matrix normal_sums(const MomentLaw& law, const Equations& equations, double t) {
  if (!law.layout().gaussian) decline("the law is not normal");
  Matrix sums(1, Tally::kSums * std::ssize(equations.watched));
  double* out = sums.data();
  for (const int root : equations.watched) {
    NormalForms forms(equations.graph, root, law);
    NormalIntegrator integrator(equations.graph, root, law.size(), t);
    for (Index c = 0; c < law.centres().count(); ++c) {
      const NormalFrame frame = forms.frame(c, t);
      if (frame.kinked > 1) decline("it has kinks in several directions");
      std::vector<double> breaks;
      try {
        breaks = forms.breaks(frame, t, kNormalReach);
      } catch (const ModelError& error) {
        decline(error.what());
      }
      const Integral part = integrator.over(frame, breaks);
      out[Tally::kAliveSum] += law.centres().weights()[c] * part.value;
      out[Tally::kAliveSize] += law.centres().weights()[c] * part.size;
    }
    if (forms.has_bare_kink()) decline("no noise smooths its kink in the random parameters");
    out += Tally::kSums;
  }
  return sums;
}

LawPointer with_watched(const LawPointer& law, const Equations& equations, double t) {
  if (equations.watched.empty()) return law;
  if (const auto* moments = dynamic_cast<const MomentLaw*>(law.get())) {
    return with_normal_sums(*moments, equations, t);
  }
  const auto* points = dynamic_cast<const PointLaw*>(law.get());
  if (points == nullptr || points->tally().sums.size() > 0) return law;
  Tally tally = points->tally();
  tally.sums = point_sums(*points, equations, t, 1);
  return with_tally(*points, std::move(tally));
}

}  // namespace dgpc::detail
