// E[H_i H_j H_k] is non-zero just when the multi-indices are i = b + c, j = a + c and k = a + b,
// and is then sqrt(i! j! k!) / (a! b! c!). The walk below splits each i into b + c, and then grows
// a one factor at a time for as long as j and k stay in the set.
#include "dgpc/hermite.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <tuple>

#include "numerics/checks.hpp"
#include "polynomials/hermite_products.hpp"

namespace dgpc {
namespace {

constexpr std::size_t kMostProducts = 80'000'000;

// An index times one variable.
struct Multiple {
  int variable;
  int index;
  int exponent;  // of that variable, in the result
};

// For each index, its multiples within the set, sorted by variable.
std::vector<std::vector<Multiple>> multiples_in(const MultiIndexSet& indices) {
  std::vector<std::vector<Multiple>> multiples(indices.size());
  for (int index = 1; index < indices.size(); ++index) {
    const std::vector<int>& factors = indices.factors(index);
    for (auto first = factors.begin(); first != factors.end();) {
      const auto last = std::upper_bound(first, factors.end(), *first);
      std::vector<int> rest(factors.begin(), first);
      rest.insert(rest.end(), first + 1, factors.end());
      multiples[indices.find(rest)].push_back({*first, index, static_cast<int>(last - first)});
      first = last;
    }
  }
  return multiples;
}

template <class Visit>
class Walk {
 public:
  Walk(const std::vector<std::vector<Multiple>>& multiples, Visit visit)
      : multiples_(multiples), visit_(visit) {}

  // Deals the `factors` of i that remain between j and k.
  void split(std::span<const int> factors, HermiteProduct triple) {
    if (factors.empty()) {
      grow(triple, 0, 0);
      return;
    }
    const int variable = factors.front();
    const int power = static_cast<int>(std::ranges::count(factors, variable));
    for (int share = 0; share <= power; ++share) {
      HermiteProduct next = triple;
      for (int n = share; n < power; ++n) next.k = from(next.k, variable).front().index;
      split(factors.subspan(power), next);
      if (share == power) break;
      triple.j = from(triple.j, variable).front().index;
      triple.value *= std::sqrt((power - share) / (share + 1.0));
    }
  }

 private:
  // `last` is the highest variable in a so far, and `power` its exponent there.
  void grow(const HermiteProduct& triple, int last, int power) {
    visit_(triple);
    const std::span<const Multiple> of_j = from(triple.j, last);
    const std::span<const Multiple> of_k = from(triple.k, last);
    // The limits on degrees nest, so every variable of the shorter list is in the longer one.
    for (const Multiple& multiple : of_j.size() < of_k.size() ? of_j : of_k) {
      const Multiple& j = from(triple.j, multiple.variable).front();
      const Multiple& k = from(triple.k, multiple.variable).front();
      const int exponent = multiple.variable == last ? power + 1 : 1;
      const double factor = std::sqrt(j.exponent * k.exponent) / exponent;
      grow({triple.i, j.index, k.index, triple.value * factor}, multiple.variable, exponent);
    }
  }

  // The multiples of an index by this variable and by higher ones.
  [[nodiscard]] std::span<const Multiple> from(int index, int variable) const {
    const std::vector<Multiple>& all = multiples_[index];
    return {std::ranges::lower_bound(all, variable, {}, &Multiple::variable), all.end()};
  }

  const std::vector<std::vector<Multiple>>& multiples_;
  Visit visit_;
};

}  // namespace

std::vector<HermiteProduct> detail::hermite_products(const MultiIndexSet& indices,
                                                     Workers& workers) {
  const std::vector<std::vector<Multiple>> multiples = multiples_in(indices);
  const auto for_each_product = [&](auto visit) {
    Walk walk(multiples, [&](const HermiteProduct& product) {
      workers.charge(30);
      visit(product);
    });
    for (int i = 0; i < indices.size(); ++i) walk.split(indices.factors(i), {i, 0, 0, 1.0});
  };

  std::size_t count = 0;
  for_each_product([&](const HermiteProduct&) {
    if (++count <= kMostProducts) return;
    throw ModelError("a set of " + std::to_string(indices.size()) +
                     " multi-indices has more than " + detail::text(kMostProducts) +
                     " Hermite products; lower the degree or the dimension");
  });
  std::vector<HermiteProduct> products;
  products.reserve(count);
  for_each_product([&](const HermiteProduct& product) { products.push_back(product); });
  for (auto first = products.begin(); first != products.end();) {
    const auto last =
        std::ranges::upper_bound(first, products.end(), first->i, {}, &HermiteProduct::i);
    std::ranges::sort(first, last, {}, [](const HermiteProduct& p) { return std::tie(p.j, p.k); });
    workers.charge(50.0 * static_cast<double>(last - first));
    first = last;
  }
  return products;
}

std::vector<HermiteProduct> hermite_products(const MultiIndexSet& indices) {
  detail::Workers workers;
  return detail::hermite_products(indices, workers);
}

}  // namespace dgpc
