#include "dgpc/law.hpp"

#include "api/access.hpp"
#include "laws/normal_sums.hpp"
#include "laws/stopped.hpp"
#include "numerics/checks.hpp"

namespace dgpc {
namespace {

using detail::Index;
using detail::Tally;

const detail::LawData& alive(const detail::LawPointer& data) {
  if (!data) throw ModelError("this Law was moved from; use the one it was moved to");
  return *data;
}

int checked(const Law& law, int variable) {
  detail::require_between("the number of a variable", variable, 0, law.size() - 1);
  return variable;
}

std::vector<int> factors_of(const Law& law, const std::vector<int>& powers) {
  if (std::ssize(powers) != law.size()) {
    throw ModelError("the law has " + std::to_string(law.size()) + " variables, but " +
                     std::to_string(powers.size()) + " powers were given; give one for each");
  }
  std::vector<int> factors;
  for (int variable = 0; variable < law.size(); ++variable) {
    detail::require_between("a power", powers[variable], 0, detail::LawData::kHighestOrder);
    factors.insert(factors.end(), powers[variable], variable);
  }
  return factors;
}

const detail::PointLaw& stopped(const detail::LawPointer& data, int boundary) {
  const Index count = detail::tally_of(alive(data)).fluxes.columns();
  if (count == 0) throw ModelError("this law has no absorbing boundary; add one by Model::absorb");
  detail::require_between("the number of a boundary", boundary, 0, static_cast<double>(count - 1));
  return dynamic_cast<const detail::PointLaw&>(*data);
}

}  // namespace

Law detail::Access::law(const Engine& engine) {
  return law(with_watched(engine.law(), engine.equations(), engine.time()));
}

Law detail::Access::law(LawPointer data) {
  Law result;
  result.data_ = std::move(data);
  return result;
}

int Law::size() const { return alive(data_).size(); }

double Law::mean(int variable) const { return alive(data_).mean(checked(*this, variable)); }

double Law::variance(int variable) const { return covariance(variable, variable); }

double Law::covariance(int first, int second) const {
  return alive(data_).covariance(checked(*this, first), checked(*this, second));
}

double Law::moment(const std::vector<int>& powers) const {
  return detail::raw_moment(alive(data_), factors_of(*this, powers));
}

double Law::cumulant(const std::vector<int>& powers) const {
  return detail::cumulant(alive(data_), factors_of(*this, powers));
}

double Law::expect(int number) const {
  const std::vector<double> sums = detail::averaged(detail::tally_of(alive(data_)).sums);
  if (sums.empty()) {
    throw ModelError(
        "this law holds no expectation; ask for one by Model::expect before solving, with any "
        "method but Galerkin");
  }
  const int count = detail::count_of(sums) / Tally::kSums;
  detail::require_between("the number of an expectation", number, 0, count - 1);
  const double* row = sums.data() + Index{number} * Tally::kSums;
  return row[Tally::kAliveSum] + row[Tally::kAbsorbedSum];
}

double Law::survival() const {
  return detail::tally_of(alive(data_)).fates.empty() ? 1.0 : detail::shares(stopped(data_, 0))[0];
}

double Law::absorbed(int boundary) const {
  return detail::shares(stopped(data_, boundary))[1 + boundary];
}

double Law::flux(int boundary) const {
  return detail::averaged(stopped(data_, boundary).tally().fluxes)[boundary];
}

Law Law::survivors() const {
  if (detail::tally_of(alive(data_)).fates.empty()) return *this;
  detail::LawPointer living = detail::survivors(stopped(data_, 0));
  if (!detail::tally_of(*living).fates.empty()) {
    throw SolverError("every path has been absorbed by this time; take the law of an earlier one");
  }
  return detail::Access::law(std::move(living));
}

}  // namespace dgpc
