#include "dgpc/law.hpp"

#include "api/access.hpp"
#include "numerics/checks.hpp"

namespace dgpc {
namespace {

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

}  // namespace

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

}  // namespace dgpc
