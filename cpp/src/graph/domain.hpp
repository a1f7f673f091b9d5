// Watching the arguments of roots, logarithms and divisions.
//
// An argument may graze the edge of its domain: a discretisation overshoots a little, and the
// function is clamped there. The excursion measures how much of the law lies beyond the edge.
// Nothing is watched under a closed gate.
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
  explicit DomainWatch(Equations& equations);

  // For engines that follow real paths. A root that occurs only in noise coefficients is then zero
  // below zero by definition, and leads to a note() instead of an excursion.
  void forgive_roots_in_noise() { forgives_ = true; }

  // The nodes to evaluate, in the order that observe() numbers them.
  [[nodiscard]] const std::vector<int>& arguments() const { return arguments_; }
  // Takes the law of one argument at time t. Throws DomainError if it is plainly outside.
  void observe(int guard, const double* values, const double* weights, Index n, double t);

  // The worst so far: for a root, the mean negative part over the largest mean magnitude; for a
  // logarithm or a division, the probability of the wrong side.
  [[nodiscard]] double excursion() const { return excursion_; }
  // What went that far, and when.
  [[nodiscard]] const std::string& complaint() const { return complaint_; }
  // A sentence for the report if a forgiven root has mattered, and otherwise empty.
  [[nodiscard]] const std::string& note() const { return note_; }

 private:
  struct Record {
    Guard::Kind kind;
    std::string names;
    bool is_in_noise_only;
    bool is_timed;  // it may touch zero for an instant, as t does at the start
    double magnitude = 0.0;
    double above = 0.0;
    double below = 0.0;
  };
  std::vector<int> arguments_;
  std::vector<Record> records_;
  double excursion_ = 0.0;
  std::string complaint_;
  std::string note_;
  bool forgives_ = false;
};

}  // namespace dgpc::detail
