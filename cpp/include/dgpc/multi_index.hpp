// Sets of multi-indices in graded lexicographic order: 1, x, y, x^2, xy, y^2, ...
#pragma once

#include <map>
#include <vector>

namespace dgpc {

class MultiIndexSet {
 public:
  // All indices of total degree <= `degree`. With `limits`, an index that contains variable i also
  // has total degree <= limits[i]; the last limit repeats. The set is closed under division.
  MultiIndexSet(int dimension, int degree, const std::vector<int>& limits = {});

  // The size that the set would have, without building it.
  static double count(int dimension, int degree, const std::vector<int>& limits = {});

  [[nodiscard]] int size() const { return static_cast<int>(factors_.size()); }
  [[nodiscard]] int dimension() const { return dimension_; }
  [[nodiscard]] int degree(int index) const { return static_cast<int>(factors(index).size()); }
  // x^2 z has exponents {2, 0, 1} and factors {0, 0, 2}.
  [[nodiscard]] std::vector<int> exponents(int index) const;
  [[nodiscard]] const std::vector<int>& factors(int index) const { return factors_.at(index); }
  // The index left when the last factor is removed, or -1 for the constant.
  [[nodiscard]] int parent(int index) const { return parents_.at(index); }
  // The index with these factors, in any order, or -1 if the set lacks it.
  [[nodiscard]] int find(std::vector<int> factors) const;

 private:
  int dimension_;
  std::vector<std::vector<int>> factors_;
  std::vector<int> parents_;
  std::map<std::vector<int>, int> positions_;
};

}  // namespace dgpc
