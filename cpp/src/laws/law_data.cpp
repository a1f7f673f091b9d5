// Raw moments and cumulants from central moments, which keep their digits under a large mean.
// The recursion for cumulants is that of Smith, "A recursive formulation of the old problem of
// obtaining moments from cumulants and vice versa", The American Statistician 49 (1995).
#include "laws/law_data.hpp"

#include <map>

#include "laws/factors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

void check(const LawData& law, Factors& factors) {
  require_between("the order of the statistic", count_of(factors), 0, LawData::kHighestOrder);
  for (const int variable : factors) require_between("the variable", variable, 0, law.size() - 1);
  std::ranges::sort(factors);
}

class Centred {
 public:
  explicit Centred(const LawData& law) : law_(law) {}

  double moment(const Factors& factors) {
    if (factors.size() < 2) return factors.empty() ? 1.0 : 0.0;
    const auto [at, fresh] = moments_.try_emplace(factors);
    if (fresh) at->second = law_.central_moment(factors);
    return at->second;
  }

  // A moment is the sum, over the blocks that can hold its last factor, of that block's cumulant
  // times the moment of the rest.
  double cumulant(const Factors& factors) {
    if (factors.size() < 4) return moment(factors);
    if (const auto at = cumulants_.find(factors); at != cumulants_.end()) return at->second;
    double value = moment(factors);
    for_each_split(Factors(factors.begin(), factors.end() - 1),
                   [&](Factors block, const Factors& rest, double ways) {
                     if (block.empty() || rest.size() < 2) return;
                     block.push_back(factors.back());
                     value -= ways * cumulant(block) * moment(rest);
                   });
    return cumulants_[factors] = value;
  }

 private:
  const LawData& law_;
  std::map<Factors, double> moments_;
  std::map<Factors, double> cumulants_;
};

}  // namespace

double raw_moment(const LawData& law, std::vector<int> factors) {
  check(law, factors);
  Centred centred(law);
  double total = 0.0;
  for_each_split(factors, [&](const Factors& means, const Factors& rest, double ways) {
    for (const int variable : means) ways *= law.mean(variable);
    total += ways * centred.moment(rest);
  });
  return total;
}

double cumulant(const LawData& law, std::vector<int> factors) {
  check(law, factors);
  if (factors.size() < 2) return factors.empty() ? 0.0 : law.mean(factors[0]);
  return Centred(law).cumulant(factors);
}

}  // namespace dgpc::detail
