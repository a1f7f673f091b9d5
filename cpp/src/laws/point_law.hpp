// A law held as points with weights. Only a lattice gives negative ones, and only it starts from
// them.
#pragma once

#include "laws/law_data.hpp"
#include "laws/tally.hpp"

namespace dgpc::detail {

class PointLaw final : public LawData {
 public:
  // `points` has a row for each variable. The weights are scaled to sum to one.
  PointLaw(Matrix points, Buffer weights, Tally tally = {});

  [[nodiscard]] const Matrix& points() const { return points_; }
  [[nodiscard]] const Buffer& weights() const { return weights_; }
  [[nodiscard]] const Tally& tally() const { return tally_; }
  [[nodiscard]] Index count() const { return points_.columns(); }
  // An expression at every point.
  [[nodiscard]] Buffer values(const Graph& graph, int node, double t) const;

  [[nodiscard]] int size() const override { return static_cast<int>(points_.rows()); }
  [[nodiscard]] double mean(int variable) const override { return means_[variable]; }
  [[nodiscard]] double covariance(int first, int second) const override;
  [[nodiscard]] double central_moment(const std::vector<int>& factors) const override;
  [[nodiscard]] Rule rule(const Graph& graph, int node, double t, int nodes) const override;
  [[nodiscard]] double explained_variance(int variable, int given, int degree) const override;

 private:
  Matrix points_;
  Buffer weights_;
  Tally tally_;
  std::vector<double> means_;
};

// The mean of n values whose weights sum to `mass`. It is exact if they are all equal.
double weighted_mean(const double* values, const double* weights, Index n, double mass);

}  // namespace dgpc::detail
