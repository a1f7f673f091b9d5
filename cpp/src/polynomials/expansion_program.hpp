// Evaluates expressions whose variables are expansions.
//
// A function f(a) is found by the Lanczos process on multiplication by a: f is applied to the small
// tridiagonal matrix, which amounts to interpolating it at the Gauss nodes of the law of a.
#pragma once

#include <vector>

#include "graph/program.hpp"
#include "numerics/gauss.hpp"
#include "polynomials/algebra.hpp"

namespace dgpc::detail {

class ExpansionProgram {
 public:
  ExpansionProgram(const Graph& graph, int variables, const std::vector<int>& roots,
                   int lanczos_steps);

  // The prepared factors and the expansions that it needs room for.
  [[nodiscard]] Index bank() const { return std::ssize(processes_); }
  [[nodiscard]] Index expansions() const { return std::ssize(program_.code); }

  // `variables` has one expansion in each row, and must last while the outputs are read.
  void run(Algebra& algebra, const Matrix& variables, double t, Workers& workers);

  // An output that depends on time alone is a number, and its expansion is null.
  [[nodiscard]] const double* expansion(Index output) const {
    return expansion_in(program_.outputs[output]);
  }
  [[nodiscard]] double number(Index output) const { return numbers_[program_.outputs[output]]; }
  // out += weight * output.
  void add_to(double* out, double weight, Index output) const {
    add_slot(out, weight, program_.outputs[output]);
  }
  // The Gauss rule of an output. It overwrites the bank.
  Rule rule(Index output, int nodes, Algebra& algebra, Workers& workers);

 private:
  // What precedes one instruction: the slots to prepare, and where its own factor then is.
  struct Plan {
    std::vector<int> prepare;
    Index first_entry = 0;
    Index entry = -1;
  };

  [[nodiscard]] const double* expansion_in(int slot) const;
  [[nodiscard]] int factor_of(const Instruction& step) const;
  void add_slot(double* out, double weight, int slot) const;
  void execute(const Instruction& step, Index entry, Algebra& algebra, Workers& workers);
  // Replaces the expansion x by op(x), through the spare entry of the bank.
  void transform(Op op, double exponent, double* x, Algebra& algebra, Workers& workers);
  void find_angle(const Instruction& step, double* out, Algebra& algebra, Workers& workers);
  const Rule& diagonalise(Index entry, int steps, const Algebra& algebra, Workers& workers);
  void apply_function(const Instruction& step, Index entry, double* out);

  Program program_;
  int lanczos_steps_;
  std::vector<Plan> plans_;
  std::vector<Lanczos> processes_;  // one for each entry of the bank; the last entry is spare
  std::vector<const Rule*> rules_;  // null until the entry is diagonalised
  std::vector<const double*> factors_;
  const Matrix* variables_ = nullptr;
  Matrix values_;
  std::vector<double> numbers_;
  Buffer one_;
};

}  // namespace dgpc::detail
