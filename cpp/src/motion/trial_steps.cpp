#include "motion/trial_steps.hpp"

#include <limits>

#include "graph/derivative.hpp"

namespace dgpc::detail {
namespace {

constexpr std::size_t kPairStages = 6;
using Tableau = std::array<std::array<double, kPairStages>, kPairStages>;

// Row i leads from the stages up to i to the next point. The last gives the result.
constexpr Tableau kDormandPrince{{
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
}};
// The difference between its two results. The seventh stage is the slope at the new point.
constexpr std::array<double, kPairStages + 1> kDormandPrinceError{
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};

// The same layout for a_ij. The last stage is also the error.
constexpr double kRodasGamma = 0.25;
constexpr Tableau kRodas{{
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1},
}};
// Row i has the c_ij of stage i.
constexpr Tableau kRodasCoupling{{
    {},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054},
}};

// The nodes `roots` with `replacement` in the place of time.
std::vector<int> without_time(Graph& graph, std::vector<int> roots, int replacement) {
  std::vector<int> image(graph.size());
  for (const int id : graph.reachable(roots)) {
    image[id] = graph[id].op == Op::time ? replacement : id;
    if (!graph[id].timed || graph[id].op == Op::time) continue;
    std::vector<Term> operands = graph[id].terms;
    for (Term& operand : operands) operand.node = image[operand.node];
    image[id] = graph.with_operands(id, operands);
  }
  for (int& root : roots) root = image[root];
  return roots;
}

}  // namespace

PathEquations::PathEquations(const Equations& equations, const Field& drift)
    : graph(equations.graph), size(equations.size() + 1), field(drift) {
  const std::vector<int> slopes =
      without_time(graph, nodes_of(drift), graph.variable(size - 1, ""));
  for (std::size_t c = 0; c < slopes.size(); ++c) field[c].node = slopes[c];
  field.push_back({size - 1, Graph::kOne});

  outlook = nodes_of(field);
  outlook.push_back(rate_of(graph, field));
  for (const Feature& feature : features_of(graph, field)) {
    // A state may well decay towards a pole for ever, and error control sees it come near.
    if (feature.kind == Feature::Kind::pole && !feature.is_scheduled) continue;
    const int speed = derivatives_along(graph, field, {feature.argument})[0];
    if (speed == Graph::kZero) continue;
    features.push_back(feature);
    outlook.insert(outlook.end(), {feature.argument, speed});
  }

  std::vector<int> component(size, -1);
  for (int c = 0; c < count_of(field); ++c) component[field[c].variable] = c;
  const std::vector<Field> rows = gradients(graph, nodes_of(field));
  for (int row = 0; row < count_of(rows); ++row) {
    for (const auto& [variable, node] : rows[row]) {
      if (component[variable] < 0) continue;
      pattern.emplace_back(row, component[variable]);
      jacobian.push_back(node);
    }
  }
}

TrialSteps::TrialSteps(const PathEquations& equations)
    : field_(equations.field),
      rows_(std::ssize(field_)),
      slopes_(equations.graph, equations.size, nodes_of(field_)),
      look_(equations.graph, equations.size, equations.outlook),
      jacobian_(equations.graph, equations.size, equations.jacobian),
      solver_(count_of(field_), equations.pattern),
      block_(equations.size, kLanes),
      points_(rows_, kLanes),
      stages_(std::ssize(kDormandPrinceError) * rows_, kLanes),
      errors_(rows_, kLanes),
      defects_(rows_, kLanes),
      outlook_(std::ssize(equations.outlook), kLanes) {}

void TrialSteps::start(const Matrix& block, Index lanes, double t, Range inside) {
  inside_ = {inside.low, std::max(inside.low, inside.high)};
  lanes_ = lanes;
  std::copy_n(block.data(), block.size(), block_.data());
  std::fill_n(block_[block.rows()], kLanes, t);
  std::copy_n(evaluate(look_), outlook_.size(), outlook_.data());
  for (Index c = 0; c < rows_; ++c) std::copy_n(proposal(c), lanes, points_[c]);
}

const double* TrialSteps::evaluate(Evaluator& evaluator) {
  double* times = block_[block_.rows() - 1];
  for (Index p = 0; p < lanes_; ++p) times[p] = std::clamp(times[p], inside_.low, inside_.high);
  work_ += (evaluator.cost() + 1.5 * static_cast<double>(rows_)) * static_cast<double>(lanes_ + 16);
  return evaluator(block_.data(), lanes_, 0.0);
}

const double* TrialSteps::jacobian() {
  move({}, nullptr);
  return evaluate(jacobian_);
}

void TrialSteps::weigh(std::span<const double> weights, Index c, double* sum) const {
  kernels().gemm(1, padded(lanes_), std::ssize(weights), 1.0, {weights.data(), 0},
                 {stages_[c], rows_ * kLanes}, {sum, 0}, false);
}

void TrialSteps::move(std::span<const double> weights, const double* h) {
  Lanes sum{};
  for (Index c = 0; c < rows_; ++c) {
    if (!weights.empty()) weigh(weights, c, sum.data());
    for (Index p = 0; p < lanes_ && h != nullptr; ++p) sum[p] *= h[p];
    kernels().combine(block_[field_[c].variable], points_[c], 1.0, sum.data(), lanes_);
  }
}

void TrialSteps::try_explicit(const Lanes& h) {
  std::copy_n(outlook_.data(), rows_ * kLanes, stage(0));
  for (std::size_t i = 1; i <= kPairStages; ++i) {
    move(std::span(kDormandPrince[i - 1]).first(i), h.data());
    next_outlook_ = evaluate(i == kPairStages ? look_ : slopes_);
    std::copy_n(next_outlook_, rows_ * kLanes, stage(i));
  }
  for (Index c = 0; c < rows_; ++c) {
    weigh(kDormandPrinceError, c, errors_[c]);
    for (Index p = 0; p < lanes_; ++p) errors_[c][p] *= h[p];
  }
}

// The second slope less its linear prediction f + a J k, where h J k = k / gamma - h f.
void TrialSteps::find_defects(const Lanes& h) {
  constexpr double a = kRodas[0][0];
  for (Index c = 0; c < rows_; ++c) {
    for (Index p = 0; p < lanes_; ++p) {
      defects_[c][p] = h[p] * (next_outlook_[c * kLanes + p] - (1 - a) * outlook_[c][p]) -
                       a / kRodasGamma * stages_[c][p];
    }
  }
  solver_.solve(defects_.data(), lanes_);
}

void TrialSteps::try_implicit(const Lanes& h) {
  solver_.factor(1 / kRodasGamma, h.data(), jacobian(), lanes_);
  work_ += 0.5 * (solver_.factor_cost() + 8 * solver_.solve_cost()) * static_cast<double>(lanes_);
  next_outlook_ = outlook_.data();
  Lanes sum{};
  for (std::size_t i = 0; i < kPairStages; ++i) {
    for (Index c = 0; c < rows_; ++c) {
      if (i > 0) weigh(std::span(kRodasCoupling[i]).first(i), c, sum.data());
      double* k = stage(i) + c * kLanes;
      for (Index p = 0; p < lanes_; ++p) k[p] = h[p] * next_outlook_[c * kLanes + p] + sum[p];
    }
    solver_.solve(stage(i), lanes_);
    move(std::span(kRodas[i]).first(i + 1), nullptr);
    next_outlook_ = evaluate(i + 1 == kPairStages ? look_ : slopes_);
    if (i == 0) find_defects(h);
  }
  std::copy_n(stage(kPairStages - 1), errors_.size(), errors_.data());
  for (Index p = 0; p < lanes_; ++p) {
    // Such a step would damp a mode that should grow, and its own estimate might not object.
    if (!solver_.is_positive(p)) errors_[0][p] = std::numeric_limits<double>::infinity();
  }
}

void TrialSteps::accept(Index lane) {
  for (Index c = 0; c < rows_; ++c) points_[c][lane] = proposal(c)[lane];
  for (Index r = 0; r < outlook_.rows(); ++r) outlook_[r][lane] = next_outlook_[r * kLanes + lane];
}

double TrialSteps::implicit_cost() const {
  const double algebra = 0.5 * (solver_.factor_cost() + 8 * solver_.solve_cost());
  return 1 + (jacobian_.cost() + algebra) / (6 * slopes_.cost() + 9 * static_cast<double>(rows_));
}

}  // namespace dgpc::detail
