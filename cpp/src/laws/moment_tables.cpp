// The table "variables" has the rows: varies within a component, follows an axis, low, high.
// "components" has the weights, and a row that marks the last component of each product rule.
// "higher" has the factors of each moment above the covariances, padded with -1.
// "kind" has the order, and whether the components are Gaussian.
// "sums" has the watched expectations, if there are any.
#include "laws/moment_tables.hpp"

#include "numerics/checks.hpp"

namespace dgpc::detail {

NamedTables to_tables(const MomentLaw& law) {
  const MomentLayout& layout = law.layout();
  Matrix variables(4, law.size());
  for (int i = 0; i < law.size(); ++i) {
    variables[0][i] = layout.place[i] >= 0 ? 1 : 0;
    variables[1][i] = layout.on_axis[i] ? 1 : 0;
    variables[2][i] = layout.low[i];
    variables[3][i] = layout.high[i];
  }
  Matrix components(2, std::ssize(layout.weights));
  std::ranges::copy(layout.weights, components[0]);
  for (const Index end : layout.ends) components[1][end - 1] = 1;
  Index longest = 1;
  for (const auto& [factors, row] : layout.higher) longest = std::max(longest, std::ssize(factors));
  Matrix higher(std::ssize(layout.higher), longest);
  std::fill_n(higher.data(), higher.size(), -1.0);
  const Index first = layout.rows() - higher.rows();
  for (const auto& [factors, row] : layout.higher) std::ranges::copy(factors, higher[row - first]);
  Matrix kind(1, 2);
  kind[0][0] = layout.order;
  kind[0][1] = layout.gaussian ? 1 : 0;
  NamedTables tables{
      {"variables", variables}, {"components", components},        {"higher", higher},
      {"kind", kind},           {"means", law.centres().points()}, {"moments", law.moments()}};
  const auto keep_sums = [&](const std::string& name, const MomentLaw& each) {
    if (each.centres().tally().sums.size() > 0) tables[name] = each.centres().tally().sums;
  };
  keep_sums("sums", law);
  if (law.twin()) {
    keep_sums("twin_sums", *law.twin());
    tables["twin_means"] = law.twin()->centres().points();
    tables["twin_moments"] = law.twin()->moments();
  }
  return tables;
}

MomentLaw::Pointer moment_law_from(const NamedTables& tables) {
  const auto table = [&](const std::string& name, Index rows = -1) -> const Matrix& {
    if (tables.contains(name) && (rows < 0 || tables.at(name).rows() == rows))
      return tables.at(name);
    throw ModelError("a law's table '" + name + "' is missing or has the wrong shape");
  };
  const Matrix& variables = table("variables", 4);
  const Matrix& components = table("components", 2);
  const Matrix& higher = table("higher");
  const Matrix& kind = table("kind", 1);
  require_between("the length of a law's table 'kind'", static_cast<double>(kind.size()), 2, 2);
  require_between("the order of a law", kind[0][0], 2, LawData::kHighestOrder);
  auto layout = std::make_shared<MomentLayout>();
  layout->order = static_cast<int>(kind[0][0]);
  layout->gaussian = kind[0][1] != 0.0;
  for (int i = 0, count = 0; i < variables.columns(); ++i) {
    layout->place.push_back(variables[0][i] != 0.0 ? count++ : -1);
    layout->on_axis.push_back(variables[1][i] != 0.0);
    layout->low.push_back(variables[2][i]);
    layout->high.push_back(variables[3][i]);
  }
  for (Index k = 0; k < components.columns(); ++k) {
    layout->weights.push_back(components[0][k]);
    if (components[1][k] != 0.0 || k + 1 == components.columns()) layout->ends.push_back(k + 1);
  }
  for (Index row = 0, first = layout->rows(); row < higher.rows(); ++row) {
    Factors factors;
    for (Index j = 0; j < higher.columns() && higher[row][j] != -1.0; ++j) {
      require_between("a factor of a moment", higher[row][j], 0, count_of(layout->place) - 1);
      factors.push_back(static_cast<int>(higher[row][j]));
    }
    if (!layout->higher.emplace(factors, first + row).second)
      throw ModelError("a law lists a moment twice");
  }
  const auto tally = [&](const std::string& name) {
    return Tally{{}, {}, tables.contains("sums") ? table(name, 1) : Matrix()};
  };
  MomentLaw::Pointer twin;
  if (tables.contains("twin_means")) {
    twin = std::make_shared<const MomentLaw>(layout, table("twin_means"), table("twin_moments"),
                                             nullptr, tally("twin_sums"));
  }
  return std::make_shared<const MomentLaw>(layout, table("means"), table("moments"), twin,
                                           tally("sums"));
}

}  // namespace dgpc::detail
