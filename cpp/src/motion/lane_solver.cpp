#include "motion/lane_solver.hpp"

#include <set>

#include "graph/equations.hpp"

namespace dgpc::detail {
namespace {

void subtract_product(double* __restrict out, const double* a, const double* b, Index lanes) {
  for (Index p = 0; p < lanes; ++p) out[p] -= a[p] * b[p];
}

}  // namespace

LaneSolver::LaneSolver(int size, const std::vector<std::pair<int, int>>& pattern)
    : starts_{0}, scatter_(size) {
  std::vector<std::set<int>> rows(size);
  for (const auto& [row, column] : pattern) rows[row].insert(column);
  for (int i = 0; i < size; ++i) {
    std::set<int>& row = rows[i];
    row.insert(i);
    for (auto k = row.begin(); *k < i; ++k) {
      row.insert(columns_.begin() + diagonals_[*k], columns_.begin() + starts_[*k + 1]);
      operations_ += starts_[*k + 1] - diagonals_[*k];
    }
    diagonals_.push_back(starts_[i] + static_cast<int>(std::distance(row.begin(), row.find(i))));
    columns_.insert(columns_.end(), row.begin(), row.end());
    starts_.push_back(count_of(columns_));
  }
  for (const auto& [row, column] : pattern) {
    const auto first = columns_.begin();
    const auto at = std::lower_bound(first + starts_[row], first + starts_[row + 1], column);
    places_.push_back(static_cast<int>(at - first));
  }
}

void LaneSolver::factor(double diagonal, const double* h, const double* entries, Index lanes) {
  factors_.zero(std::ssize(columns_), kLanes);
  for (const int place : places_) {
    double* out = factors_[place];
    for (Index p = 0; p < lanes; ++p) {
      out[p] = std::abs(entries[p]) < kClampedRate ? -h[p] * entries[p] : 0.0;
    }
    entries += kLanes;
  }
  for (int i = 0; i < count_of(diagonals_); ++i) {
    for (int e = starts_[i]; e < starts_[i + 1]; ++e) scatter_[columns_[e]] = e;
    for (int e = starts_[i]; e < diagonals_[i]; ++e) {
      const int k = columns_[e];
      for (Index p = 0; p < lanes; ++p) factors_[e][p] *= factors_[diagonals_[k]][p];
      for (int f = diagonals_[k] + 1; f < starts_[k + 1]; ++f) {
        subtract_product(factors_[scatter_[columns_[f]]], factors_[e], factors_[f], lanes);
      }
    }
    double* pivot = factors_[diagonals_[i]];
    for (Index p = 0; p < lanes; ++p) pivot[p] = 1 / (diagonal + pivot[p]);
  }
}

bool LaneSolver::is_positive(Index lane) const {
  return std::ranges::count_if(diagonals_, [&](int e) { return factors_[e][lane] < 0.0; }) % 2 == 0;
}

bool LaneSolver::has_negative_pivot(Index lanes) const {
  return std::ranges::any_of(
      diagonals_, [&](int e) { return !(kernels().range(factors_[e], lanes).low > 0.0); });
}

void LaneSolver::solve(double* x, Index lanes) const {
  const auto eliminate = [&](Index i, int begin, int end) {
    for (int e = begin; e < end; ++e) {
      subtract_product(x + i * kLanes, factors_[e], x + columns_[e] * kLanes, lanes);
    }
  };
  for (Index i = 0; i < std::ssize(diagonals_); ++i) eliminate(i, starts_[i], diagonals_[i]);
  for (Index i = std::ssize(diagonals_) - 1; i >= 0; --i) {
    eliminate(i, diagonals_[i] + 1, starts_[i + 1]);
    for (Index p = 0; p < lanes; ++p) x[i * kLanes + p] *= factors_[diagonals_[i]][p];
  }
}

}  // namespace dgpc::detail
