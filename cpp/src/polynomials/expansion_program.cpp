#include "polynomials/expansion_program.hpp"

#include <array>
#include <functional>
#include <numbers>

namespace dgpc::detail {
namespace {

// Factors are prepared together, so that they share one pass over the triple products.
constexpr Index kLargestBank = 12;
constexpr Index kLookAhead = 200;

bool is_choice(Op op) { return op == Op::min || op == Op::max; }

}  // namespace

ExpansionProgram::ExpansionProgram(const Graph& graph, int variables, const std::vector<int>& roots,
                                   int lanczos_steps)
    : program_(graph, variables, roots),
      lanczos_steps_(lanczos_steps),
      plans_(program_.code.size()),
      numbers_(program_.slots()) {
  const std::vector<Instruction>& code = program_.code;
  std::vector<int> held;
  const auto is_held = [&](int slot) { return std::ranges::count(held, slot) > 0; };
  Index bank = 0;
  for (Index i = 0; i < std::ssize(code); ++i) {
    const int factor = factor_of(code[i]);
    if (factor < 0) continue;
    Plan& plan = plans_[i];
    if (!is_held(factor)) {
      if (std::ssize(held) == kLargestBank) held.clear();
      plan.first_entry = std::ssize(held);
      for (Index j = i; j < std::min(i + kLookAhead, std::ssize(code)); ++j) {
        const int next = factor_of(code[j]);
        if (next < 0 || is_held(next)) continue;
        if (std::ssize(held) == kLargestBank) break;
        if (next < code[i].out) held.push_back(next);
      }
      plan.prepare.assign(held.begin() + plan.first_entry, held.end());
      bank = std::max(bank, std::ssize(held));
    }
    plan.entry = std::ranges::find(held, factor) - held.begin();
  }
  processes_.resize(bank + 1);
  rules_.resize(bank + 1);
  factors_.reserve(bank);
}

int ExpansionProgram::factor_of(const Instruction& step) const {
  const bool plain = step.op == Op::sum || is_choice(step.op) || step.op == Op::atan2;
  return !plain && program_.is_random(step.a) && program_.is_random(step.b) ? step.a : -1;
}

const double* ExpansionProgram::expansion_in(int slot) const {
  if (slot < program_.inputs) return (*variables_)[slot];
  return program_.is_random(slot) ? values_[slot - program_.inputs - 1] : nullptr;
}

void ExpansionProgram::add_slot(double* out, double weight, int slot) const {
  if (const double* from = expansion_in(slot)) {
    kernels().combine(out, out, weight, from, values_.columns());
  } else {
    *out += weight * numbers_[slot];
  }
}

void ExpansionProgram::run(Algebra& algebra, const Matrix& variables, double t, Workers& workers) {
  variables_ = &variables;
  values_.reshape(expansions(), algebra.length());
  numbers_[program_.inputs] = t;
  for (Index i = 0; i < expansions(); ++i) {
    const Instruction& step = program_.code[i];
    const Plan& plan = plans_[i];
    if (!plan.prepare.empty()) {
      factors_.clear();
      for (const int slot : plan.prepare) factors_.push_back(expansion_in(slot));
      algebra.prepare(plan.first_entry, factors_, workers);
      std::fill_n(rules_.begin() + plan.first_entry, factors_.size(), nullptr);
    }
    if (step.random) {
      execute(step, plan.entry, algebra, workers);
    } else if (step.op == Op::sum) {
      numbers_[step.out] = step.value;
      for (int k = step.a; k < step.b; ++k) {
        add_slot(&numbers_[step.out], program_.terms[k].weight, program_.terms[k].node);
      }
    } else {
      numbers_[step.out] = apply(step, numbers_[step.a], numbers_[step.b]);
    }
  }
  const auto passes = static_cast<double>(program_.terms.size() + program_.code.size());
  workers.charge(passes * (15 + Workers::kStreamCost * static_cast<double>(algebra.length())));
}

void ExpansionProgram::execute(const Instruction& step, Index entry, Algebra& algebra,
                               Workers& workers) {
  double* out = values_[step.out - program_.inputs - 1];
  // The condition of a gate is 0 or 1, so that a gate is a product.
  const bool is_product = step.op == Op::product || step.op == Op::gate;
  if (is_product && entry >= 0) {
    algebra.multiply(entry, expansion_in(step.b), out);
    workers.charge(algebra.cost());
    return;
  }
  std::fill_n(out, values_.columns(), 0.0);
  if (step.op == Op::sum) {
    *out = step.value;
    for (int k = step.a; k < step.b; ++k) {
      add_slot(out, program_.terms[k].weight, program_.terms[k].node);
    }
  } else if (is_product) {
    const bool first = program_.is_random(step.a);
    const double factor = numbers_[first ? step.b : step.a];
    if (factor != 0.0) add_slot(out, factor, first ? step.a : step.b);
  } else if (step.op == Op::atan2) {
    find_angle(step, out, algebra, workers);
  } else if (is_choice(step.op)) {  // max(a, b) = b + max(a - b, 0)
    add_slot(out, 1.0, step.a);
    add_slot(out, -1.0, step.b);
    transform(step.op, 0.0, out, algebra, workers);
    add_slot(out, 1.0, step.b);
  } else {
    if (rules_[entry] == nullptr) diagonalise(entry, lanczos_steps_, algebra, workers);
    apply_function(step, entry, out);
  }
}

void ExpansionProgram::transform(Op op, double exponent, double* x, Algebra& algebra,
                                 Workers& workers) {
  const Index spare = bank() - 1;
  algebra.prepare(spare, std::array<const double*, 1>{x}, workers);
  diagonalise(spare, lanczos_steps_, algebra, workers);
  apply_function({op, 0, 0, 0, exponent, true}, spare, x);
}

// atan2(y, x) = atan(y / x) + pi sign(y) step(-x). Where the means lie nearer to the axis of y, the
// quotient is taken the other way: atan2(y, x) = sign(y) pi / 2 - atan(x / y).
void ExpansionProgram::find_angle(const Instruction& step, double* out, Algebra& algebra,
                                  Workers& workers) {
  const Index length = values_.columns();
  Matrix rows(3, length);
  rows.zero(3, length);
  double* y = rows[0];
  double* x = rows[1];
  double* part = rows[2];
  const auto multiply = [&](const double* a, const double* b, double* product) {
    algebra.prepare(bank() - 1, std::array{a}, workers);
    algebra.multiply(bank() - 1, b, product);
  };
  add_slot(y, 1.0, step.a);
  add_slot(x, 1.0, step.b);
  const bool is_steep = std::abs(*y) > std::abs(*x);
  std::copy_n(is_steep ? y : x, length, part);
  transform(Op::power, -1.0, part, algebra, workers);
  if (is_steep) std::ranges::transform(x, x + length, x, std::negate());
  multiply(part, is_steep ? x : y, out);
  transform(Op::atan, 0.0, out, algebra, workers);
  transform(Op::step, 0.0, y, algebra, workers);
  *y -= 0.5;  // half the sign
  if (!is_steep) {
    std::ranges::transform(x, x + length, x, std::negate());
    transform(Op::step, 0.0, x, algebra, workers);
    multiply(x, y, part);
  }
  kernels().combine(out, out, (is_steep ? 1 : 2) * std::numbers::pi, is_steep ? y : part, length);
}

const Rule& ExpansionProgram::diagonalise(Index entry, int steps, const Algebra& algebra,
                                          Workers& workers) {
  one_.resize(algebra.length());
  one_[0] = 1.0;
  Lanczos& process = processes_[entry];
  process.run(one_.data(), algebra.length(), steps,
              [&](const double* in, double* out) { algebra.multiply(entry, in, out); });
  const double size = process.size();
  workers.charge(size * (algebra.cost() + size * (100 + 0.3 * static_cast<double>(one_.size()))));
  rules_[entry] = &process.rule();
  return *rules_[entry];
}

void ExpansionProgram::apply_function(const Instruction& step, Index entry, double* out) {
  const Lanczos& process = processes_[entry];
  const Matrix& vectors = process.eigenvectors();
  const int n = process.size();
  std::array<double, Lanczos::kMaxSteps> weighted{};
  std::array<double, Lanczos::kMaxSteps> coefficients{};
  for (int j = 0; j < n; ++j) {
    weighted[j] = vectors[0][j] * apply(step, rules_[entry]->nodes[j], 0.0);
  }
  for (int k = 0; k < n; ++k) coefficients[k] = kernels().dot(vectors[k], weighted.data(), n);
  kernels().gemm(1, values_.columns(), n, 1.0, {coefficients.data(), 0}, process.basis().in(),
                 {out, 0}, false);
}

Rule ExpansionProgram::rule(Index output, int nodes, Algebra& algebra, Workers& workers) {
  if (expansion(output) == nullptr) return {{number(output)}, {1.0}};
  algebra.prepare(0, std::array{expansion(output)}, workers);
  return diagonalise(0, nodes, algebra, workers);
}

}  // namespace dgpc::detail
