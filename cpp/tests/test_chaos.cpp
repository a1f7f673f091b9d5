// Multi-index sets and Hermite products, against enumeration and the one-dimensional formula.
#include <algorithm>
#include <cmath>

#include "check.hpp"
#include "dgpc/dgpc.hpp"

namespace {

using dgpc::ModelError;
using dgpc::MultiIndexSet;
using Ints = std::vector<int>;

// E[H_a H_b H_c] from the recurrence  x H_n = sqrt(n + 1) H_{n+1} + sqrt(n) H_{n-1}.
double triple(int a, int b, int c) {
  if (a < 0 || b < 0) return 0.0;
  if (a == 0) return b == c ? 1.0 : 0.0;
  return (std::sqrt(b + 1) * triple(a - 1, b + 1, c) + std::sqrt(b) * triple(a - 1, b - 1, c) -
          std::sqrt(a - 1) * triple(a - 2, b, c)) /
         std::sqrt(a);
}

double triple(const Ints& a, const Ints& b, const Ints& c) {
  double product = 1.0;
  for (std::size_t v = 0; v < a.size(); ++v) product *= triple(a[v], b[v], c[v]);
  return product;
}

TEST(chaos, indices_are_in_graded_lexicographic_order) {
  const std::vector<Ints> order{{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {2, 0, 0},
                                {1, 1, 0}, {1, 0, 1}, {0, 2, 0}, {0, 1, 1}, {0, 0, 2}};
  const MultiIndexSet set(3, 2);
  check::that(set.size() == 10);
  for (int i = 0; i < set.size(); ++i) check::that(set.exponents(i) == order[i]);
  check::that(set.find({2, 0}) == 6 && set.find({0, 0, 0}) == -1 && set.find({3}) == -1);
  check::that(set.parent(0) == -1 && set.parent(8) == 2 && set.degree(8) == 2);
}

TEST(chaos, limits_keep_just_the_indices_they_describe) {
  const Ints limits{2, 4, 0, 3};
  const MultiIndexSet full(5, 4);
  const MultiIndexSet sparse(5, 4, limits);
  int next = 0;
  for (int i = 0; i < full.size(); ++i) {
    const auto allows = [&](int v) { return full.degree(i) <= limits[std::min(v, 3)]; };
    const bool kept = std::ranges::all_of(full.factors(i), allows);
    check::that(sparse.find(full.factors(i)) == (kept ? next++ : -1));
  }
  check::that(sparse.size() == next && MultiIndexSet::count(5, 4, limits) == next);
}

TEST(chaos, sizes_are_binomial) {
  check::that(MultiIndexSet(0, 5).size() == 1 && MultiIndexSet(4, 0).size() == 1);
  check::that(MultiIndexSet(5, 4).size() == 126 && MultiIndexSet(300, 1).size() == 301);
  check::that(MultiIndexSet::count(1000, 3) == 1003.0 * 1002 * 1001 / 6);
  // (0,0,0), three orders of (0,i,i), and no other.
  check::that(dgpc::hermite_products(MultiIndexSet(300, 1)).size() == 901);
}

TEST(chaos, absurd_sets_are_refused) {
  check::throws<ModelError>("is -1", [] { (void)MultiIndexSet(-1, 2); });
  check::throws<ModelError>("is -2", [] { (void)MultiIndexSet(1, -2); });
  check::throws<ModelError>("is -3", [] { (void)MultiIndexSet(1, 2, {-3}); });
  check::throws<ModelError>("lower the degree", [] { (void)MultiIndexSet(1000, 10); });
}

TEST(chaos, hermite_products_are_all_the_non_zero_triples) {
  for (const MultiIndexSet& set : {MultiIndexSet(0, 3), MultiIndexSet(1, 7), MultiIndexSet(2, 4),
                                   MultiIndexSet(4, 3, {1, 3, 2})}) {
    const int n = set.size();
    std::vector<double> table(static_cast<std::size_t>(n) * n * n);
    for (const auto& [i, j, k, value] : dgpc::hermite_products(set)) {
      check::that(value > 0.0);
      table[(i * n + j) * n + k] += value;
    }
    for (int at = 0; at < std::ssize(table); ++at) {
      const double truth =
          triple(set.exponents(at / n / n), set.exponents(at / n % n), set.exponents(at % n));
      check::near(table[at], truth, 1e-10);
    }
  }
}

}  // namespace
