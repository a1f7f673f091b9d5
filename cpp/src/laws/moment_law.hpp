// A law held as a mixture. Each component belongs to one value of the random parameters, and is
// known by its mean and its central moments.
//
// If the components are Gaussian, that is the whole law, and moments of any order follow from
// Isserlis's theorem. Otherwise a moment that is not held is NaN.
#pragma once

#include <map>
#include <memory>

#include "laws/factors.hpp"
#include "laws/point_law.hpp"

namespace dgpc::detail {

// What the laws of one run share, at all its times.
struct MomentLayout {
  // For each variable, its place among those that vary within a component, or -1.
  std::vector<int> place;
  // The row of each moment of order three or more. These follow the rows of the covariances.
  std::map<Factors, Index> higher;
  bool gaussian = false;
  // Each variable's moments up to this order are held, and the joint ones unless they are too many.
  int order = 2;
  // One for each component. Those of a sparse rule can be negative.
  Buffer weights;
  // The components are a sum of product rules, and rule g ends before component ends[g].
  std::vector<Index> ends;
  // Marks the variables that are constant and follow one axis of those product rules.
  std::vector<bool> on_axis;
  // Bounds that each variable is known to keep.
  std::vector<double> low;
  std::vector<double> high;

  [[nodiscard]] Index varying() const {
    return std::ranges::count_if(place, [](int p) { return p >= 0; });
  }
  // The row of the covariance of two places. They are packed as a lower triangle.
  static Index pair(Index a, Index b) { return a < b ? pair(b, a) : a * (a + 1) / 2 + b; }
  [[nodiscard]] Index rows() const { return pair(varying(), 0) + std::ssize(higher); }
};

class MomentLaw final : public LawData {
 public:
  using Pointer = std::shared_ptr<const MomentLaw>;

  // Both tables have a column for each component. The law without a twin is itself a twin.
  MomentLaw(std::shared_ptr<const MomentLayout> layout, Matrix means, Matrix moments, Pointer twin,
            Tally tally = {});
  // The same law with this tally, which its centres hold, and this twin.
  [[nodiscard]] Pointer with(Tally tally, Pointer twin) const;

  [[nodiscard]] const MomentLayout& layout() const { return *layout_; }
  // The components' means, as points.
  [[nodiscard]] const PointLaw& centres() const { return centres_; }
  [[nodiscard]] const Matrix& moments() const { return moments_; }
  // The same law, computed with other rounding and coarser steps. A statistic's difference between
  // the two measures the error that is not due to the rule in the parameters.
  [[nodiscard]] const Pointer& twin() const { return twin_; }
  // A central moment of one component.
  [[nodiscard]] double within(Index component, const Factors& factors) const;
  // Points for Gaussian components with this law's means and covariances. Only `variables` are
  // spread. There are about `budget` points. With none, each component has two for each variable.
  [[nodiscard]] PointLaw spread(const std::vector<int>& variables, double budget) const;

  [[nodiscard]] int size() const override { return centres_.size(); }
  [[nodiscard]] double mean(int variable) const override { return centres_.mean(variable); }
  [[nodiscard]] double covariance(int first, int second) const override;
  [[nodiscard]] double central_moment(const std::vector<int>& factors) const override;
  // This is the rule of spread(), so it is the law's own only if the components are Gaussian.
  [[nodiscard]] Rule rule(const Graph& graph, int node, double t, int nodes) const override;
  // For a variable on an axis, this comes from the conditional means and `degree` plays no part.
  [[nodiscard]] double explained_variance(int variable, int given, int degree) const override;

 private:
  double isserlis(Index component, const Factors& factors, std::map<Factors, double>& known) const;
  [[nodiscard]] Matrix root_of_covariance(Index component, const std::vector<int>& variables) const;

  std::shared_ptr<const MomentLayout> layout_;
  PointLaw centres_;
  Matrix moments_;
  Pointer twin_;
};

}  // namespace dgpc::detail
