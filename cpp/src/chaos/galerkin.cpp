#include "chaos/galerkin.hpp"

#include <array>
#include <utility>

#include "chaos/galerkin_limits.hpp"
#include "chaos/start.hpp"
#include "graph/forcing.hpp"
#include "numerics/checks.hpp"
#include "numerics/runge_kutta.hpp"

namespace dgpc::detail {
namespace {

constexpr double kMostSubsteps = 1e7;

int function_steps(const Galerkin& method) { return std::max(7, top_degree(method) + 3); }

class OnExpansions final : public Multiplier {
 public:
  explicit OnExpansions(const Algebra& algebra) : algebra_(algebra) {}
  void multiply(int direction, const double* in, double* out) const override {
    algebra_.multiply(direction, in, out);
  }
  void multiply_rows(int direction, const Matrix& rows, Matrix& out) const override {
    algebra_.multiply_half(direction, rows, out);
  }
  [[nodiscard]] double cost() const override { return algebra_.cost(); }

 private:
  const Algebra& algebra_;
};

[[noreturn]] void blow_up(double t) {
  throw SolverError("at t = " + text(t) +
                    " the expansion stopped being finite; use Cubature, which also "
                    "shows whether the solution itself explodes");
}

}  // namespace

GalerkinEngine::GalerkinEngine(const Setup& setup, const Galerkin& method)
    : Engine(setup),
      method_(validated(method)),
      drift_(converted_drift(equations_, std::vector<bool>(equations_.noises.size()))),
      correction_(method.correction ? dropped_mode_correction(equations_, drift_) : Field()),
      program_(equations_.graph, equations_.size(), right_hand_sides(), function_steps(method)),
      guards_(equations_.graph, equations_.size(), watch_.arguments(), function_steps(method)),
      stiffness_(equations_, drift_, noise_degree(method)),
      modes_(method.noise_basis, method.noise_modes),
      restarter_(equations_, method) {
  admit(possible_directions(setup.inputs));
  const int noises = count_of(equations_.noises);
  algebra_ = std::make_unique<Algebra>(
      MultiIndexSet(noises * method.noise_modes, noise_degree(method), mode_limits(method, noises)),
      method.total_degree, workers_);
  law_ = starting_chaos(setup.inputs, top_degree(method), restarter_, workers_,
                        [this](int directions) { admit(directions); });
}

std::vector<int> GalerkinEngine::right_hand_sides() {
  std::vector<int> roots = nodes_of(drift_);
  for (const Component& c : correction_) roots.push_back(c.node);
  for (const Field& noise : equations_.noises) {
    for (const Component& c : noise) roots.push_back(c.node);
  }
  return roots;
}

// As many as the settings commit to. Under a tolerance alone, the number shows only as it runs.
int GalerkinEngine::possible_directions(const Inputs& inputs) const {
  const auto all = static_cast<int>(std::ranges::count(random_variables(equations_, inputs), true));
  if (!restarter_.directions().compresses()) return all;
  if (method_.compression_tol > 0.0) return 0;
  return std::min(all, method_.components + count_of(restarter_.directions().parameters()));
}

void GalerkinEngine::admit(int directions) {
  if (directions <= admitted_) return;
  const Index expansions = program_.expansions() + guards_.expansions() + 8L * equations_.size();
  const Index bank = std::max({program_.bank(), guards_.bank(), Index{directions}});
  require_room(method_, {count_of(equations_.noises), directions, static_cast<double>(expansions),
                         static_cast<double>(bank)});
  admitted_ = directions;
}

void GalerkinEngine::open_interval(double end) {
  start_ = time_;
  length_ = end - time_;
  require_positive("the length of the interval", length_);
  const StateBasis& basis = law_->basis();
  if (!has_triples_) triple_products(basis, triples_, workers_);
  algebra_->set_basis(basis, triples_, std::max(program_.bank(), guards_.bank()), workers_);
  state_.zero(equations_.size(), algebra_->length());
  for (int i = 0; i < equations_.size(); ++i) {
    std::copy_n(law_->coefficients()[i], basis.size(), state_[i]);
  }
  watch_domain();
}

void GalerkinEngine::slope(const Matrix& state, double s, Matrix& out) {
  modes_.evaluate(s, length_);
  program_.run(*algebra_, state, inside(start_ + s, time_, until_), workers_);
  out.zero(state.rows(), state.columns());
  Index output = 0;
  for (const Component& c : drift_) program_.add_to(out[c.variable], 1.0, output++);
  for (const Component& c : correction_) {
    program_.add_to(out[c.variable], modes_.missed_variance(), output++);
  }
  const int noises = count_of(equations_.noises);
  for (int j = 0; j < noises; ++j) {
    for (const Component& c : equations_.noises[j]) {
      const double* coefficient = program_.expansion(output);
      for (int k = 0; k < method_.noise_modes; ++k) {
        const int mode = k * noises + j;
        const double height = modes_.values()[k];
        if (coefficient != nullptr) {
          algebra_->add_noise_times(mode, height, coefficient, out[c.variable]);
        } else {
          out[c.variable][algebra_->position_of(mode)] += height * program_.number(output);
        }
      }
      ++output;
    }
  }
}

void GalerkinEngine::integrate(double from, double to, Index substeps) {
  const auto stages = method_.time_order == 4 ? std::span<const Stage>(kClassical) : kHeun;
  const double h = (to - from) / static_cast<double>(substeps);
  const Index size = state_.size();
  const auto combine = kernels().combine;
  stage_.reshape(state_.rows(), state_.columns());
  for (Index step = 0; step < substeps && std::isfinite(norm(state_.data(), size)); ++step) {
    const auto time_at = [&](double node) { return from + (static_cast<double>(step) + node) * h; };
    sum_.zero(state_.rows(), state_.columns());
    slope(state_, time_at(0.0), slope_);
    runge_kutta_step(
        stages,
        [&](std::size_t /*stage*/, double weight) {
          combine(sum_.data(), sum_.data(), weight, slope_.data(), size);
          workers_.charge(100 + static_cast<double>(size));
        },
        [&](double node) {
          combine(stage_.data(), state_.data(), node * h, slope_.data(), size);
          slope(stage_, time_at(node), slope_);
        });
    combine(state_.data(), state_.data(), h, sum_.data(), size);
  }
}

void GalerkinEngine::evolve(double t) {
  const double span = t - time_;
  require_positive("the step", span);
  until_ = t;
  const double fewest = method_.substeps > 0 ? method_.substeps : modes_.substeps();
  const double rate = stiffness_.rate(*law_, time_ + span / 2, span);
  double substeps =
      std::ceil(std::max(fewest * span / length_, span * rate / method_.courant) - 1e-9);
  before_ = state_;
  // The rate may grow within the interval, so an overflow gets two more tries with shorter steps.
  for (int attempt = 0;; ++attempt, substeps *= 4) {
    if (attempt == 3 || !(substeps <= kMostSubsteps)) blow_up(t);
    integrate(time_ - start_, t - start_, std::max<Index>(static_cast<Index>(substeps), 1));
    if (std::isfinite(norm(state_.data(), state_.size()))) break;
    state_ = before_;
  }
  time_ = t;
  watch_domain();
}

void GalerkinEngine::watch_domain() {
  if (watch_.arguments().empty()) return;
  guards_.run(*algebra_, state_, time_, workers_);
  for (int guard = 0; guard < count_of(watch_.arguments()); ++guard) {
    const Rule rule = guards_.rule(guard, function_steps(method_), *algebra_, workers_);
    watch_.observe(guard, rule.nodes.data(), rule.weights.data(), std::ssize(rule.nodes), time_);
  }
}

int GalerkinEngine::find_directions() {
  std::vector<double> means(equations_.size());
  stage_ = state_;
  for (int i = 0; i < equations_.size(); ++i) means[i] = std::exchange(stage_[i][0], 0.0);
  restarter_.find_directions(std::move(means), stage_, workers_);
  const int found = restarter_.directions().count();
  workers_.charge(3000 + static_cast<double>(state_.size() * found));
  admit(found);
  return found;
}

void GalerkinEngine::orthogonalise(const MultiIndexSet& indices, Restart route) {
  const Matrix& directions = restarter_.directions().vectors();
  const auto count = static_cast<double>(directions.rows());
  require_between("the dimension of the multi-indices", indices.dimension(), count, count);
  std::vector<const double*> factors(directions.rows());
  for (Index d = 0; d < directions.rows(); ++d) factors[d] = directions[d];
  algebra_->widen_bank(directions.rows(), workers_);
  algebra_->prepare(0, factors, workers_);
  const OnExpansions multiplier(*algebra_);
  has_triples_ = route == Restart::moments;
  if (has_triples_) {
    try {
      law_ = restarter_.by_moments(multiplier, indices, triples_, workers_);
    } catch (const SolverError& error) {
      throw SolverError("at t = " + text(time_) + " " + error.what());
    }
  } else {
    one_.resize(algebra_->length());
    one_[0] = 1.0;
    law_ = restarter_.by_lanczos(multiplier, one_.data(), indices, workers_);
  }
  const Matrix& jacobi = law_->basis().jacobi;
  if (!std::isfinite(norm(jacobi.data(), jacobi.size()))) blow_up(time_);
}

void GalerkinEngine::advance(double t) {
  open_interval(t);
  evolve(t);
  find_directions();
  orthogonalise(restarter_.indices(), method_.restart);
}

std::unique_ptr<Engine> make_engine(const Setup& setup, const Galerkin& method) {
  return std::make_unique<GalerkinEngine>(setup, method);
}

}  // namespace dgpc::detail
