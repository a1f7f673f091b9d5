#include "graph/program.hpp"

#include <array>
#include <map>
#include <unordered_map>
#include <utility>

namespace dgpc::detail {
namespace {

constexpr double kLongestChain = 16;

// Nominal nanoseconds for one point.
double cost_of(const Instruction& step) {
  if (step.op == Op::sum) return 0.2 * (1 + step.b - step.a);
  if (!step.random) return 0.3;
  if (step.op == Op::power) return std::abs(step.value) == 0.5 || is_whole(step.value) ? 1.5 : 4.0;
  constexpr std::array simple{Op::product, Op::abs, Op::sign, Op::min, Op::max, Op::step, Op::gate};
  constexpr std::array vectorised{Op::sin, Op::cos,  Op::exp,  Op::expm1,
                                  Op::log, Op::sinh, Op::cosh, Op::tanh};
  if (std::ranges::count(simple, step.op) > 0) return 0.3;
  return std::ranges::count(vectorised, step.op) > 0 ? 2.0 : 15.0;
}

class Lowering {
 public:
  Lowering(const Graph& graph, Program& program) : graph_(graph), program_(program) {}

  int slot(int node) const { return slots_.at(node); }

  void lower(int id) {
    const Node& node = graph_[id];
    if (node.op == Op::variable) {
      slots_[id] = static_cast<int>(node.value);
    } else if (node.op == Op::time) {
      slots_[id] = program_.inputs;
    } else if (node.op == Op::constant || node.op == Op::sum) {
      const int first = count_of(program_.terms);
      for (const Term& term : node.terms) program_.terms.push_back({slot(term.node), term.weight});
      slots_[id] = emit({Op::sum, 0, first, count_of(program_.terms), node.value, node.random});
    } else if (node.op == Op::product) {
      slots_[id] = product(node);
    } else {
      slots_[id] =
          shared(node.op, slot(node.terms.front().node), slot(node.terms.back().node), node.value);
      if (node.op != Op::table) return;
      program_.tables.push_back(graph_.table(static_cast<int>(node.value)));
      program_.code[slots_[id] - program_.inputs - 1].table = program_.tables.back()->view();
    }
  }

 private:
  int emit(Instruction instruction) {
    instruction.out = program_.slots();
    program_.code.push_back(instruction);
    return instruction.out;
  }

  int shared(Op op, int a, int b, double value) {
    const auto [at, fresh] = known_.try_emplace({op, a, b, value});
    if (fresh)
      at->second = emit({op, 0, a, b, value, program_.is_random(a) || program_.is_random(b)});
    return at->second;
  }

  // Slot a of each product is the factor that a Galerkin engine prepares. Variables and repeated
  // factors take that part, so the chain starts from a compound factor that occurs once.
  int product(const Node& node) {
    std::vector<std::pair<int, int>> factors;
    for (const auto& [base, exponent] : node.terms) {
      if (is_whole(exponent) && exponent > 0 && exponent <= kLongestChain) {
        factors.emplace_back(slot(base), static_cast<int>(exponent));
      } else {
        factors.emplace_back(shared(Op::power, slot(base), slot(base), exponent), 1);
      }
    }
    std::ranges::stable_sort(factors, {}, [&](const std::pair<int, int>& f) {
      return std::tuple(!program_.is_random(f.first), f.second, f.first < program_.inputs);
    });
    int result = -1;
    for (const auto& [factor, times] : factors) {
      for (int i = 0; i < times; ++i) {
        result = result < 0 ? factor : shared(Op::product, factor, result, 0);
      }
    }
    return result;
  }

  const Graph& graph_;
  Program& program_;
  std::unordered_map<int, int> slots_;
  std::map<std::tuple<Op, int, int, double>, int> known_;
};

}  // namespace

Program::Program(const Graph& graph, int variables, const std::vector<int>& roots)
    : inputs(variables) {
  Lowering lowering(graph, *this);
  for (const int node : graph.reachable(roots)) lowering.lower(node);
  for (const int root : roots) outputs.push_back(lowering.slot(root));
}

Evaluator::Evaluator(const Graph& graph, int variables, const std::vector<int>& roots)
    : program_(graph, variables, roots) {
  // Renumber the slots so that the outputs follow time in one block, copying where two coincide.
  Program& p = program_;
  const int first_output = p.inputs + 1;
  std::vector<int> renamed(p.slots(), -1);
  for (int s = 0; s < first_output; ++s) renamed[s] = s;
  for (int k = 0; k < count_of(roots); ++k) {
    int source = p.outputs[k];
    if (renamed[source] >= 0) {
      p.terms.push_back({source, 1.0});
      source = p.slots();
      p.code.push_back({Op::sum, source, count_of(p.terms) - 1, count_of(p.terms), 0.0, true});
      renamed.push_back(-1);
    }
    renamed[source] = first_output + k;
  }
  int next = first_output + count_of(roots);
  for (int& slot : renamed) {
    if (slot < 0) slot = next++;
  }
  for (Term& term : p.terms) term.node = renamed[term.node];
  for (Instruction& step : p.code) {
    step.out = renamed[step.out];
    if (step.op == Op::sum) continue;
    step.a = renamed[step.a];
    step.b = renamed[step.b];
  }
  work_.resize((next - p.inputs) * kLanes);
  for (const int root : roots) is_timed_ = is_timed_ || graph[root].timed;
  for (const Instruction& step : p.code) cost_ += cost_of(step);
}

const double* Evaluator::operator()(const double* points, Index lanes, double t) {
  if (is_timed_) std::fill_n(work_.data(), padded(lanes), t);
  kernels().evaluate(program_.code.data(), std::ssize(program_.code), program_.terms.data(), points,
                     program_.inputs, work_.data(), lanes);
  return work_.data() + kLanes;
}

}  // namespace dgpc::detail
