// A product of variables, written as their sorted numbers: {0, 0, 1} stands for u^2 v.
#pragma once

#include <algorithm>
#include <iterator>
#include <vector>

namespace dgpc::detail {

using Factors = std::vector<int>;

inline Factors joined(const Factors& a, const Factors& b) {
  Factors both;
  both.reserve(a.size() + b.size());
  std::ranges::merge(a, b, std::back_inserter(both));
  return both;
}

// Calls visit(part, rest, ways) for each distinct way to split `factors` in two. This is the
// binomial theorem: the product of (a_i + b_i) is the sum of ways * a^part * b^rest.
template <class Visit>
void for_each_split(const Factors& factors, const Visit& visit, std::ptrdiff_t from = 0,
                    Factors part = {}, const Factors& rest = {}, double ways = 1.0) {
  if (from == std::ssize(factors)) {
    visit(part, rest, ways);
    return;
  }
  const int variable = factors[from];
  const std::ptrdiff_t copies = std::count(factors.begin() + from, factors.end(), variable);
  for (std::ptrdiff_t taken = 0; taken <= copies; ++taken) {
    Factors others = rest;
    others.insert(others.end(), copies - taken, variable);
    for_each_split(factors, visit, from + copies, part, others, ways);
    part.push_back(variable);
    ways *= static_cast<double>(copies - taken) / static_cast<double>(taken + 1);
  }
}

}  // namespace dgpc::detail
