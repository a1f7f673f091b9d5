#include "motion/implicit_step.hpp"

#include "graph/derivative.hpp"

namespace dgpc::detail {
namespace {

constexpr std::size_t kRos4Stages = 4;
using Ros4Row = std::array<double, kRos4Stages>;
constexpr double kRos4Gamma = 0.5728160624821349;
// Row i has the a_ij or the c_ij of stage i. The last stage shares the slope of the one before it.
constexpr std::array<Ros4Row, 3> kRos4{{{}, {2}, {1.867943637803922, 0.2344449711399156}}};
constexpr std::array<Ros4Row, kRos4Stages> kRos4Coupling{
    {{},
     {-7.137615036412310},
     {2.580708087951457, 0.6515950076447975},
     {-2.137148994382534, -0.3214669691237626, -0.6949742501781779}}};
constexpr Ros4Row kRos4Result{2.255570073418735, 0.2870493262186792, 0.4353179431840180,
                              1.093502252409163};
constexpr Ros4Row kRos4Error{-0.2815431932141155, -0.07276199124938920, -0.1082196201495311,
                             -1.093502252409163};

// A step has failed if its error is this share of the spread and the change of a variable. Smaller
// errors show when the step is halved.
constexpr double kFailedShare = 0.25;
// So it has if it is this many times its first stage, which an easy step is 1.75 times.
constexpr double kLongestLeap = 6.0;
// A failed path takes its own steps, to this tolerance.
constexpr double kRescueTolerance = 1e-3;

Equations with_held_noise(Equations equations) {
  Graph& graph = equations.graph;
  equations.drift = converted_drift(equations, std::vector<bool>(equations.noises.size()));
  for (const Field& noise : equations.noises) {
    const std::string name = "dW/dt " + std::to_string(equations.size());
    const int slope = graph.variable(equations.size(), name);
    equations.names.push_back(name);
    Field push = noise;
    for (Component& c : push) c.node = graph.multiply(c.node, slope);
    equations.drift = add_fields(graph, equations.drift, push, 1.0);
  }
  return equations;
}

std::vector<int> slopes_and_jacobian(const PathEquations& paths) {
  std::vector<int> roots = nodes_of(paths.field);
  roots.insert(roots.end(), paths.jacobian.begin(), paths.jacobian.end());
  return roots;
}

}  // namespace

HeldNoise::HeldNoise(const Equations& model)
    : variables(model.size()),
      noises(std::ssize(model.noises)),
      equations(with_held_noise(model)),
      paths(equations, equations.drift),
      needs_own_steps(has_hidden_features(equations, equations.drift, true)) {}

ImplicitStep::ImplicitStep(const Equations& equations)
    : model_(std::make_shared<const HeldNoise>(equations)),
      rows_(std::ssize(model_->paths.field)),
      first_(model_->paths.graph, model_->paths.size, slopes_and_jacobian(model_->paths)),
      slopes_(model_->paths.graph, model_->paths.size, nodes_of(model_->paths.field)),
      solver_(static_cast<int>(rows_), model_->paths.pattern),
      block_(model_->paths.size, kLanes),
      origin_(rows_, kLanes),
      stages_(kRos4Stages, rows_ * kLanes),
      zeros_(origin_),
      change_(origin_),
      scratch_(origin_) {}

void ImplicitStep::load(const double* points, double t, const double* normals, double slope) {
  const Index n = model_->variables;
  block_.reshape(model_->paths.size, kLanes);
  std::copy_n(points, n * kLanes, block_.data());
  std::copy_n(normals, model_->noises * kLanes, block_[n]);
  scale(block_[n], slope, model_->noises * kLanes);
  std::fill_n(block_[block_.rows() - 1], kLanes, t);
}

const double* ImplicitStep::evaluate(Evaluator& evaluator) {
  work_ += evaluator.cost() * kLanes;
  return evaluator(block_.data(), kLanes, 0.0);
}

void ImplicitStep::weigh(std::span<const double> weights, const double* start, double* sum) const {
  for (Index i = 0; i < std::ssize(weights); ++i) {
    kernels().combine(sum, i == 0 ? start : sum, weights[i], stages_[i], rows_ * kLanes);
  }
}

template <class Slopes>
void ImplicitStep::rosenbrock(const LaneSolver& solver, double h, const double* first,
                              const Slopes& slopes) {
  const double* slope = first;
  for (std::size_t i = 0; i < kRos4Stages; ++i) {
    double* stage = stages_[static_cast<Index>(i)];
    if (i > 0 && i < kRos4.size()) {
      weigh(std::span(kRos4[i]).first(i), zeros_.data(), change_.data());
      slope = slopes();
    }
    kernels().combine(stage, zeros_.data(), h, slope, change_.size());
    weigh(std::span(kRos4Coupling[i]).first(i), stage, stage);
    solver.solve(stage, kLanes);
  }
  weigh(kRos4Result, zeros_.data(), change_.data());
  work_ += kLanes *
           (0.5 * solver.factor_cost() + 2 * solver.solve_cost() + 8 * static_cast<double>(rows_));
}

// The estimate of the error does not vanish for a fast state, unless it is damped as the state is.
std::array<bool, kLanes> ImplicitStep::failures() {
  weigh(kRos4Error, zeros_.data(), scratch_.data());
  solver_.solve(scratch_.data(), kLanes);
  constexpr double most = kFailedShare * kRos4Gamma;
  Lanes worst{};
  for (Index c = 0; c + 1 < rows_; ++c) {
    const auto [low, high] = kernels().range(origin_[c], kLanes);
    const double spread = (high - low) / 4 + 1e-9 * std::abs(high) + 1e-300;
    for (Index p = 0; p < kLanes; ++p) {
      const double share = scratch_[c][p] / (spread + std::abs(change_[c][p]));
      // Damping would hide the error of a step that has leapt far beyond its linear part.
      const double linear = spread + std::abs(stages_[0][c * kLanes + p]) + 0.1 * std::abs(high);
      const double leap = most / kLongestLeap * change_[c][p] / linear;
      worst[p] += share * share + leap * leap;  // which keeps a value that is not finite
    }
  }
  std::array<bool, kLanes> has_failed{};
  const bool has_flipped = solver_.has_negative_pivot(kLanes);
  for (Index p = 0; p < kLanes; ++p) {
    has_failed[p] = !(worst[p] <= most * most) || (has_flipped && !solver_.is_positive(p));
  }
  return has_failed;
}

void ImplicitStep::operator()(Matrix& points, double t, double h, const double* normals,
                              double heat) {
  const Field& field = model_->paths.field;
  std::array<bool, kLanes> has_failed{};
  has_failed.fill(true);
  load(points.data(), t, normals, heat / std::sqrt(h));
  for (Index c = 0; c < rows_; ++c) std::copy_n(block_[field[c].variable], kLanes, origin_[c]);
  const auto place = [&](Matrix& block, Index rows) {
    for (Index c = 0; c < rows; ++c) {
      kernels().combine(block[field[c].variable], origin_[c], 1.0, change_[c], kLanes);
    }
  };
  if (!model_->needs_own_steps) {
    // A jump in the forcing at either end is seen from the inside.
    const double margin = std::min(1e-13 * (std::abs(t) + h), h / 2);
    const auto keep_inside = [&] {
      double* times = block_[block_.rows() - 1];
      std::fill_n(times, kLanes, std::clamp(times[0], t + margin, t + h - margin));
    };
    keep_inside();
    const double* first = evaluate(first_);
    Lanes lengths{};
    lengths.fill(h);
    solver_.factor(1 / kRos4Gamma, lengths.data(), first + rows_ * kLanes, kLanes);
    rosenbrock(solver_, h, first, [&] {
      place(block_, rows_);
      keep_inside();
      return evaluate(slopes_);
    });
    has_failed = failures();
    place(points, rows_ - 1);
  }

  // The failed paths go to the first lanes of the block.
  std::array<Index, kLanes> lanes{};
  Index count = 0;
  for (Index p = 0; p < kLanes; ++p) {
    if (has_failed[p]) lanes[count++] = p;
  }
  if (count == 0) return;
  for (Index c = 0; c < rows_; ++c) std::copy_n(origin_[c], kLanes, block_[field[c].variable]);
  block_.reshape(model_->equations.size(), kLanes);
  for (Index i = 0; i < block_.rows(); ++i) {
    for (Index k = 0; k < count; ++k) block_[i][k] = block_[i][lanes[k]];
  }
  if (!integrator_) integrator_.emplace(model_->equations, model_->equations.drift);
  integrator_->follow(block_, count, t, h, kRescueTolerance);
  work_ += integrator_->take_work();
  for (Index i = 0; i < model_->variables; ++i) {
    for (Index k = 0; k < count; ++k) points[i][lanes[k]] = block_[i][k];
  }
}

// With J held at the block's points, the gradient obeys L' = J' L backwards in time. Its integral w
// solves w' = L + J' w from zero, and each noise's share of that is added to `sums`.
void ImplicitStep::half_back(Backward& backward, Matrix& gradient, double h, double* sums) {
  const Field& field = model_->paths.field;
  const double* entries = evaluate(first_) + rows_ * kLanes;
  Lanes lengths{};
  lengths.fill(h);
  backward.solver.factor(1 / kRos4Gamma, lengths.data(), entries, kLanes);
  origin_.zero(rows_, kLanes);
  for (Index c = 0; c + 1 < rows_; ++c)
    std::copy_n(gradient[field[c].variable], kLanes, origin_[c]);
  const auto slopes = [&] {
    scratch_ = origin_;
    const double* entry = entries;
    for (const auto& [row, column] : model_->paths.pattern) {
      for (Index p = 0; p < kLanes; ++p) scratch_[column][p] += entry[p] * change_[row][p];
      entry += kLanes;
    }
    return scratch_.data();
  };
  rosenbrock(backward.solver, h, origin_.data(), slopes);
  slopes();
  Matrix integral(model_->variables, kLanes);
  for (Index c = 0; c + 1 < rows_; ++c) {
    std::copy_n(scratch_[c], kLanes, gradient[field[c].variable]);
    std::copy_n(change_[c], kLanes, integral[field[c].variable]);
  }
  const double* value = backward.fields(block_.data(), kLanes, block_[block_.rows() - 1][0]);
  for (const Field& noise : model_->equations.noises) {
    for (const Component& c : noise) {
      for (Index p = 0; p < kLanes; ++p) sums[p] += value[p] * integral[c.variable][p];
      value += kLanes;
    }
    sums += kLanes;
  }
}

void ImplicitStep::step_back(Matrix& gradient, const double* before, const double* after, double t,
                             double h, double* normals) {
  if (!backward_) {
    std::vector<std::pair<int, int>> pattern = model_->paths.pattern;
    for (auto& [row, column] : pattern) std::swap(row, column);
    const Equations& equations = model_->equations;
    backward_ = Backward{LaneSolver(static_cast<int>(rows_), pattern),
                         Evaluator(equations.graph, equations.size(), equations.noise_roots())};
  }
  Backward& backward = *backward_;
  Matrix sums(model_->noises, kLanes);
  for (const double* points : {after, before}) {
    load(points, t + h / 2, normals, 1 / std::sqrt(h));
    half_back(backward, gradient, h / 2, sums.data());
  }
  scale(sums.data(), 1 / std::sqrt(h), sums.size());
  std::copy_n(sums.data(), sums.size(), normals);
}

}  // namespace dgpc::detail
