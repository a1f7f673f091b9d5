// What the representations of a law have in common: points, polynomial chaos and moments.
#pragma once

#include <memory>
#include <vector>

#include "graph/graph.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {

// Immutable. Callers check that the variables they name exist.
struct LawData {
  static constexpr int kHighestOrder = 24;

  LawData() = default;
  LawData(const LawData&) = default;
  LawData& operator=(const LawData&) = default;
  virtual ~LawData() = default;

  [[nodiscard]] virtual int size() const = 0;
  [[nodiscard]] virtual double mean(int variable) const = 0;
  [[nodiscard]] virtual double covariance(int first, int second) const = 0;
  // E of the product of (x_i - mean_i) over the sorted `factors`: {0, 0, 1} stands for u^2 v.
  [[nodiscard]] virtual double central_moment(const std::vector<int>& factors) const = 0;
  // A Gauss rule of at most `nodes` points for the law of an expression.
  [[nodiscard]] virtual Rule rule(const Graph& graph, int node, double t, int nodes) const = 0;
  // The variance of E[variable | given], by projection on polynomials up to `degree`.
  [[nodiscard]] virtual double explained_variance(int variable, int given, int degree) const = 0;
};

using LawPointer = std::shared_ptr<const LawData>;

// These take factors in any order, and throw ModelError for a bad variable or too high an order.
double raw_moment(const LawData& law, std::vector<int> factors);
double cumulant(const LawData& law, std::vector<int> factors);

}  // namespace dgpc::detail
