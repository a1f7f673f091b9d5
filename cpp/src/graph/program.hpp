// Expressions as straight-line code, and its evaluation on blocks of points.
#pragma once

#include <vector>

#include "graph/graph.hpp"
#include "numerics/matrix.hpp"

namespace dgpc::detail {

// Slots 0 to inputs - 1 are the variables and slot `inputs` is time. Every instruction writes a new
// slot. Whole powers become chains of products that reuse one factor.
struct Program {
  Program(const Graph& graph, int variables, const std::vector<int>& roots);

  [[nodiscard]] int slots() const { return inputs + 1 + count_of(code); }
  [[nodiscard]] bool is_random(int slot) const {
    return slot < inputs || (slot > inputs && code[slot - inputs - 1].random);
  }

  int inputs;
  std::vector<Instruction> code;
  std::vector<Term> terms;
  std::vector<int> outputs;
  std::vector<std::shared_ptr<const Table>> tables;  // which the instructions point into
};

// Evaluates expressions on up to kLanes points at once. One instance serves one thread.
class Evaluator {
 public:
  Evaluator(const Graph& graph, int variables, const std::vector<int>& roots);

  // `points` has a row of kLanes values for each variable, and the result one for each root. The
  // result lasts until the next call.
  const double* operator()(const double* points, Index lanes, double t);
  // The work for one point, in the units of Workers.
  [[nodiscard]] double cost() const { return cost_; }

 private:
  Program program_;
  Buffer work_;
  double cost_ = 1.0;
  bool is_timed_ = false;
};

}  // namespace dgpc::detail
