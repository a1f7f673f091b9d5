// The cubature engine: every point follows each Gauss-Hermite node of a noise, and the cloud is
// then recombined to its former size.
#include "engine/engine.hpp"
#include "numerics/checks.hpp"
#include "points/input_rule.hpp"
#include "points/recombiner.hpp"

namespace dgpc::detail {
namespace {

Index rank_of(const std::vector<bool>& random) { return std::ranges::count(random, true); }

void validate(const Cubature& method) {
  require_between("degree", method.degree, 1, 63);
  require_between("cells", method.cells, 1, 1e7);
  require_between("noise_nodes", method.noise_nodes, 2, 32);
  require_positive("courant", method.courant);
  if (method.spacing != 0.0) require_between("spacing", method.spacing, 0.01, 1);
}

Cubature fitting(const Cubature& method, const Equations& equations, Index rank, int threads) {
  if (equations.noises.empty()) return method;
  const double m = CellRule::most_points(rank, method.degree);
  const double points = m * method.cells * (3 * method.noise_nodes + 2);
  require_memory(8 * (points * (equations.size() + 1) + 3 * m * m * threads), method.memory_limit,
                 text(method.cells) + " cells of " + text(m) + " points",
                 "lower degree or cells, or use Galerkin");
  return method;
}

class CubatureEngine final : public Engine {
 public:
  CubatureEngine(const Setup& setup, const Cubature& method, const std::vector<double>& times)
      : Engine(setup),
        random_(random_variables(equations_, setup.inputs)),
        method_(fitting(method, equations_, rank_of(random_), setup.threads)),
        rule_(gauss_hermite(method.noise_nodes)),
        mover_(equations_, watch_, workers_),
        recombine_(method.degree, method.cells, driven_first(equations_), workers_),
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
      drift(time_, h);
    } else {
      drift(time_, h / 2);
      for (const auto& [noise, share] : mover_.splitting().kicks) {
        branch(noise, middle, share * h);
        if (!is_bounded(branches_)) mover_.check(branches_, middle);
        recombine_(branches_, cloud_);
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
  Rule rule_;
  Mover mover_;
  Recombiner recombine_;
  Cloud cloud_;
  Cloud branches_;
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
