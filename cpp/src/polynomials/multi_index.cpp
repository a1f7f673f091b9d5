#include "dgpc/multi_index.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "numerics/checks.hpp"

namespace dgpc {
namespace {

constexpr int kHighestDegree = 500;
constexpr double kMostBytes = 2e9;
constexpr double kBytesPerIndex = 160.0;
constexpr double kBytesPerFactor = 8.0;

int limit_of(const std::vector<int>& limits, int variable) {
  if (limits.empty()) return kHighestDegree;
  return std::cmp_less(variable, limits.size()) ? limits[variable] : limits.back();
}

// How many variables may occur in an index of this degree.
double allowed_variables(int dimension, int degree, const std::vector<int>& limits) {
  const int listed = std::min(dimension, static_cast<int>(limits.size()));
  double allowed = limit_of(limits, listed) >= degree ? dimension - listed : 0;
  for (int variable = 0; variable < listed; ++variable) allowed += limits[variable] >= degree;
  return allowed;
}

}  // namespace

double MultiIndexSet::count(int dimension, int degree, const std::vector<int>& limits) {
  constexpr double most = std::numeric_limits<int>::max();
  detail::require_between("the dimension of a multi-index set", dimension, 0, most);
  detail::require_between("the degree of a multi-index set", degree, 0, kHighestDegree);
  for (const int limit : limits) detail::require_between("a limit on the degree", limit, 0, most);
  double total = 1.0;
  for (int d = 1; d <= degree; ++d) {
    const double variables = allowed_variables(dimension, d, limits);
    double monomials = 1.0;
    for (int k = 1; k <= d; ++k) monomials = monomials * (variables + k - 1) / k;
    total += monomials;
  }
  return total;
}

MultiIndexSet::MultiIndexSet(int dimension, int degree, const std::vector<int>& limits)
    : dimension_(dimension), factors_(1), parents_{-1} {
  const double total = count(dimension, degree, limits);
  if (total * (kBytesPerIndex + kBytesPerFactor * degree) > kMostBytes) {
    throw ModelError("a multi-index set of dimension " + std::to_string(dimension) +
                     " and degree " + std::to_string(degree) + " would have " +
                     detail::text(total) + " members, which need more than " +
                     detail::text(kMostBytes / 1e9) + " GB; lower the degree or the dimension");
  }
  factors_.reserve(static_cast<std::size_t>(total));
  parents_.reserve(static_cast<std::size_t>(total));

  // Appending factors in increasing order to the parents, in their order, is lexicographic.
  int first_parent = 0;
  for (int d = 1; d <= degree && size() < total; ++d) {
    std::vector<int> allowed(static_cast<std::size_t>(allowed_variables(dimension, d, limits)));
    for (int variable = 0, n = 0; std::cmp_less(n, allowed.size()); ++variable) {
      if (limit_of(limits, variable) >= d) allowed[n++] = variable;
    }
    const int end = size();
    for (int parent = first_parent; parent < end; ++parent) {
      std::vector<int> child = factors_[parent];
      if (std::ranges::any_of(child, [&](int v) { return limit_of(limits, v) < d; })) continue;
      auto next = std::ranges::lower_bound(allowed, child.empty() ? 0 : child.back());
      child.push_back(0);
      for (; next != allowed.end(); ++next) {
        child.back() = *next;
        factors_.push_back(child);
        parents_.push_back(parent);
      }
    }
    first_parent = end;
  }
  for (int index = 0; index < size(); ++index) positions_.emplace(factors_[index], index);
}

std::vector<int> MultiIndexSet::exponents(int index) const {
  std::vector<int> result(dimension_, 0);
  for (const int variable : factors(index)) ++result[variable];
  return result;
}

int MultiIndexSet::find(std::vector<int> factors) const {
  std::ranges::sort(factors);
  const auto found = positions_.find(factors);
  return found == positions_.end() ? -1 : found->second;
}

}  // namespace dgpc
