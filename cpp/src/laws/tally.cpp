#include "laws/tally.hpp"

#include "dgpc/errors.hpp"

namespace dgpc::detail {
namespace {

// The rows that belong to one of `groups` parts. If there are fewer rows, parts share one.
Matrix rows_of_part(const Matrix& table, Index group, Index groups) {
  if (table.rows() == 0) return table;
  const Index first = group * table.rows() / groups;
  const Index last = std::max((group + 1) * table.rows() / groups, first + 1);
  Matrix rows(last - first, table.columns());
  std::copy_n(table[first], rows.size(), rows.data());
  return rows;
}

}  // namespace

void Tally::check(Index points) const {
  const auto is_known = [&](int fate) { return fate >= kAlive && fate < fluxes.columns(); };
  const auto is_table = [](const Matrix& table) { return table.rows() > 0 || !table.columns(); };
  if (std::ssize(fates) != (fluxes.columns() > 0 ? points : 0) ||
      !std::ranges::all_of(fates, is_known) || sums.columns() % kSums != 0 || !is_table(fluxes) ||
      !is_table(sums) || std::max(fluxes.rows(), sums.rows()) > points) {
    throw ModelError("a law needs a fate for each point, and a flux for each absorbing boundary");
  }
}

Tally Tally::part(Index first, Index count, Index group, Index groups) const {
  Tally result{{},
               rows_of_part(fluxes, group, groups),
               rows_of_part(sums, group, groups),
               rows_of_part(losses, group, groups)};
  if (!fates.empty()) result.fates.assign(fates.begin() + first, fates.begin() + first + count);
  return result;
}

std::vector<double> averaged(const Matrix& rows) {
  std::vector<double> mean(rows.columns());
  for (Index g = 0; g < rows.rows(); ++g) {
    for (Index k = 0; k < rows.columns(); ++k) mean[k] += rows[g][k];
  }
  for (double& value : mean) value /= static_cast<double>(rows.rows());
  return mean;
}

}  // namespace dgpc::detail
