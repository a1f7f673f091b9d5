// Weighted points while they are being worked on.
#pragma once

#include "numerics/matrix.hpp"

namespace dgpc::detail {

struct Cloud {
  Matrix points;  // a row for each variable
  Buffer weights;

  [[nodiscard]] Index count() const { return points.columns(); }
  [[nodiscard]] Index variables() const { return points.rows(); }
  void reshape(Index variables, Index count) {
    points.reshape(variables, count);
    weights.resize(count);
  }
  // Copies `count` points of another cloud, starting at `from`, to the places starting at `to`.
  void place(Index to, const Cloud& other, Index from, Index count) {
    for (Index i = 0; i < variables(); ++i) {
      std::copy_n(other.points[i] + from, count, points[i] + to);
    }
    std::copy_n(other.weights.begin() + from, count, weights.begin() + to);
  }
};

}  // namespace dgpc::detail
