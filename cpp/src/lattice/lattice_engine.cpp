// The cubature engine on a lattice. Its steps are those of splitting.hpp, except that the drift
// runs from the middle of one step to the middle of the next without a stop.
#include "engine/engine.hpp"
#include "lattice/sheets.hpp"
#include "laws/point_law.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Those without noise come first, so that a noise in one variable lies along the last axis.
std::vector<int> in_order(const Equations& equations, const std::vector<bool>& random) {
  std::vector<bool> noisy(equations.size());
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) noisy[c.variable] = true;
  }
  std::vector<int> order = driven_first(equations);
  std::erase_if(order, [&](int i) { return !random[i]; });
  std::ranges::stable_partition(order, [&](int i) { return !noisy[i]; });
  return order;
}

std::vector<int> noise_components(const Equations& equations) {
  std::vector<int> nodes;
  for (int j = 0; j < count_of(equations.noises); ++j) {
    if (!equations.is_additive(j)) {
      throw ModelError("spacing is for additive noise, but the coefficient of " +
                       equations.noise_names[j] +
                       " depends on a state or a random parameter; leave out spacing");
    }
    for (const int node : dense(equations.noises[j], equations.size())) nodes.push_back(node);
  }
  return nodes;
}

class LatticeEngine final : public Engine {
 public:
  LatticeEngine(const Setup& setup, const Cubature& method)
      : Engine(setup),
        courant_(method.courant),
        mover_(equations_, watch_, workers_),
        noises_(equations_.graph, equations_.size(), noise_components(equations_)),
        sheets_(starting_sheets(equations_, setup.inputs, method, mover_, workers_)),
        random_(varying(equations_, sheets_)),
        recombine_(method, in_order(equations_, random_), workers_),
        moved_to_(time_),
        anywhere_(equations_.size(), kLanes),
        blur_(equations_.size(), equations_.size()) {
    for (const Sheet& sheet : sheets_) mover_.check(sheet.cloud, time_);
  }

  void advance(double t) override {
    const double h = t - time_;
    require_positive("the step", h);
    const double middle = time_ + h / 2;
    find_blur(middle, h);
    for (Sheet& sheet : sheets_) {
      drift(sheet.cloud, middle);
      kick(sheet, middle);
    }
    moved_to_ = middle;
    time_ = t;
  }

  [[nodiscard]] LawPointer law() const override {
    Index count = 0;
    for (const Sheet& sheet : sheets_) count += sheet.cloud.count();
    Cloud all;
    all.reshape(equations_.size(), count);
    Index at = 0;
    for (const Sheet& sheet : sheets_) {
      spare_ = sheet.cloud;
      drift(spare_, time_);
      make_constant(spare_, random_);
      scale(spare_.weights.data(), sheet.mass, spare_.count());
      all.place(at, spare_, 0, spare_.count());
      at += spare_.count();
    }
    return std::make_shared<const PointLaw>(std::move(all.points), std::move(all.weights));
  }

 private:
  void drift(Cloud& cloud, double t) const {
    mover_.drift(cloud, moved_to_, t - moved_to_, courant_);
    mover_.check(cloud, t);
  }

  void kick(Sheet& sheet, double t) {
    try {
      recombine_(sheet.cloud, blur_, sheet.resolution, sheet.cloud);
    } catch (const SolverError& error) {
      throw SolverError("at t = " + text(t) + " " + error.what());
    }
  }

  void find_blur(double t, double h) {
    const Index n = equations_.size();
    const double* fields = noises_(anywhere_.data(), 1, t);
    blur_.zero(n, n);
    for (int j = 0; j < count_of(equations_.noises); ++j, fields += n * kLanes) {
      for (Index i = 0; i < n; ++i) {
        for (Index k = 0; k < n; ++k) blur_[i][k] += h * fields[i * kLanes] * fields[k * kLanes];
      }
    }
    if (!all_finite(blur_.data(), blur_.size())) {
      throw SolverError("at t = " + text(t) + " the noise is not finite; stop at an earlier time");
    }
  }

  double courant_;
  mutable Mover mover_;  // law() finishes the drift of the last step on a copy
  mutable Cloud spare_;
  Evaluator noises_;
  std::vector<Sheet> sheets_;
  std::vector<bool> random_;
  Lattice recombine_;
  double moved_to_;
  Matrix anywhere_;
  Matrix blur_;
};

}  // namespace

std::unique_ptr<Engine> make_lattice_engine(const Setup& setup, const Cubature& method) {
  return std::make_unique<LatticeEngine>(setup, method);
}

}  // namespace dgpc::detail
