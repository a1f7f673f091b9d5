// Watching the arguments of roots, logarithms and divisions.
//
// An argument may graze the edge of its domain: a discretisation overshoots a little, and the
// function is clamped there. The excursion measures how much of the law lies beyond the edge.
#pragma once

#include <string>
#include <vector>

#include "dgpc/errors.hpp"
#include "graph/equations.hpp"
#include "numerics/kernels.hpp"

namespace dgpc::detail {

class DomainError : public SolverError {
 public:
  using SolverError::SolverError;
};

struct Guard {
  enum class Kind { root, logarithm, division };
  Kind kind;
  int argument;
};

std::vector<Guard> guards_in(const Graph& graph, const std::vector<int>& roots);

class DomainWatch {
 public:
  explicit DomainWatch(const Equations& equations);

  // The nodes to evaluate, in the order that observe() numbers them.
  [[nodiscard]] const std::vector<int>& arguments() const { return arguments_; }
  // Takes the law of one argument at time t. Throws DomainError if it is plainly outside.
  void observe(int guard, const double* values, const double* weights, Index n, double t);

  // The worst so far: for a root, the mean negative part over the largest mean magnitude; for a
  // logarithm or a division, the probability of the wrong side.
  [[nodiscard]] double excursion() const { return excursion_; }
  // What went that far, and when.
  [[nodiscard]] const std::string& complaint() const { return complaint_; }

 private:
  struct Record {
    Guard::Kind kind;
    std::string subject;
    double magnitude = 0.0;
    double above = 0.0;
    double below = 0.0;
  };
  std::vector<int> arguments_;
  std::vector<Record> records_;
  double excursion_ = 0.0;
  std::string complaint_;
};

}  // namespace dgpc::detail
