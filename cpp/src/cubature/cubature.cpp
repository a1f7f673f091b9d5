// The cubature engine: every point follows each Gauss-Hermite node of a noise, and the cloud is
// then recombined to its former size.
#include <limits>

#include "cubature/input_rule.hpp"
#include "cubature/recombiner.hpp"
#include "engine/engine.hpp"
#include "graph/followers.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Looking ahead takes the same few steps for all points, except where that would be unstable. An
// error that is smooth does no harm, but one that differs from block to block does.
constexpr double kStepsAhead = 8;
constexpr double kStableCourant = 2.5;

Index rank_of(const std::vector<bool>& random) { return std::ranges::count(random, true); }

void validate(const Cubature& method) {
  require_between("degree", method.degree, 1, 63);
  require_between("cells", method.cells, 1, 1e7);
  require_between("noise_nodes", method.noise_nodes, 2, 32);
  require_positive("courant", method.courant);
  if (method.lookahead != 0.0) require_positive("lookahead", method.lookahead);
  if (method.spacing != 0.0) require_between("spacing", method.spacing, 0.01, 1);
}

Cubature fitting(const Cubature& method, const Equations& equations, Index rank, int threads) {
  if (equations.noises.empty()) return method;
  const bool has_images = method.lookahead > 0.0;
  const double m = CellRule::most_points(rank, method.degree, has_images);
  const int rows = equations.size() * (has_images ? 2 : 1) + 1;
  const double points = m * method.cells * (3 * method.noise_nodes + 2);
  require_memory(8 * (points * rows + 3 * m * m * threads), method.memory_limit,
                 text(method.cells) + " cells of " + text(m) + " points",
                 "lower degree or cells, or use Galerkin");
  return method;
}

// Below degree four, the kurtosis of a follower needs cuts too.
std::vector<bool> uncut(const Cubature& method, const Equations& equations,
                        const std::vector<bool>& random) {
  return method.degree >= 4 ? followers(equations, random) : std::vector<bool>(random.size());
}

class CubatureEngine final : public Engine {
 public:
  CubatureEngine(const Setup& setup, const Cubature& method, const std::vector<double>& times)
      : Engine(setup),
        random_(random_variables(equations_, setup.inputs)),
        method_(fitting(method, equations_, rank_of(random_), setup.threads)),
        end_(times.empty() ? std::numeric_limits<double>::infinity() : times.back()),
        stretches_{times.empty() ? 0.0 : end_ - time_, true},
        rule_(gauss_hermite(method.noise_nodes)),
        mover_(equations_, watch_, workers_),
        recombine_(method.degree, method.cells, driven_first(equations_),
                   input_tamings(setup.inputs, equations_), uncut(method, equations_, random_),
                   workers_),
        cloud_(input_rule(setup.inputs, method,
                          equations_.noises.empty() ? times : std::vector<double>(), mover_,
                          workers_)) {
    mover_.check(cloud_, time_);
  }

  void advance(double t) override {
    const double h = t - time_;
    require_positive("the step", h);
    const double middle = time_ + h / 2;
    if (equations_.noises.empty()) {
      mover_.follow(cloud_, time_, t, method_.courant, stretches_);
      make_constant(cloud_, random_);
    } else {
      drift(time_, h / 2);
      for (const auto& [noise, share] : mover_.splitting().kicks) {
        branch(noise, middle, share * h);
        if (!is_bounded(branches_)) mover_.check(branches_, middle);
        recombine_(branches_, cloud_, look_ahead(middle));
      }
      drift(middle, h / 2);
    }
    time_ = t;
  }

  [[nodiscard]] LawPointer law() const override {
    Matrix points(cloud_.variables(), cloud_.count());  // without the spare capacity
    std::copy_n(cloud_.points.data(), points.size(), points.data());
    return std::make_shared<const PointLaw>(std::move(points), cloud_.weights);
  }

 private:
  void drift(double t, double h) {
    mover_.drift(cloud_, t, h, method_.courant);
    mover_.check(cloud_, t + h);
    make_constant(cloud_, random_);
  }

  // Where the drift alone would take the branches.
  const Matrix* look_ahead(double t) {
    if (method_.lookahead == 0.0) return nullptr;
    images_ = branches_;
    const double span = std::min(method_.lookahead, end_ - t);
    const double steps = std::ceil(kStepsAhead * span / method_.lookahead);
    mover_.for_each_block(images_, [&](Flows& flows, Index from) {
      for (int k = 0; k < steps; ++k)
        flows.drift(t + k * span / steps, span / steps, kStableCourant);
      Mover::store(flows, images_, from);
    });
    if (!is_bounded(images_)) return nullptr;
    make_constant(images_, random_);
    return &images_.points;
  }

  void branch(int noise, double t, double h) {
    const Index nodes = std::ssize(rule_.nodes);
    const double root = std::sqrt(h);
    branches_.reshape(cloud_.variables(), nodes * cloud_.count());
    mover_.for_each_block(cloud_, [&](Flows& flows, Index from) {
      const double* distances = flows.edge_distances(noise, t);
      Increments increments;
      for (Index k = 0; k < nodes; ++k) {
        const Index to = from * nodes + k * flows.lanes;
        const double* before = cloud_.weights.data() + from;
        double* after = branches_.weights.data() + to;
        increments.values.fill(root * rule_.nodes[k]);
        for (Index p = 0; p < flows.lanes; ++p) after[p] = before[p] * rule_.weights[k];
        for (Index p = 0; p < flows.lanes && distances != nullptr; ++p) {
          increments.straight[p] = EdgeRule::applies(distances[p], root * rule_.nodes.back(), h);
          if (!increments.straight[p]) continue;
          const EdgeRule edge(distances[p], h);
          increments.values[p] = k == 0 ? edge.away : edge.toward;
          after[p] = before[p] * (k == 0 ? edge.away_weight
                                         : (1 - edge.away_weight) / static_cast<double>(nodes - 1));
        }
        if (k > 0) Mover::load(flows, cloud_, from);
        flows.kick(noise, t, h, increments);
        Mover::store(flows, branches_, to);
      }
    });
  }

  std::vector<bool> random_;
  Cubature method_;
  double end_;
  Stretches stretches_;
  Rule rule_;
  Mover mover_;
  Recombiner recombine_;
  Cloud cloud_;
  Cloud branches_;
  Cloud images_;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const Setup& setup, const Cubature& method,
                                    const std::vector<double>& times) {
  validate(method);
  if (method.spacing > 0.0 && !tidied(setup.equations).noises.empty()) {
    return make_lattice_engine(setup, method);
  }
  return std::make_unique<CubatureEngine>(setup, method, times);
}

}  // namespace dgpc::detail
