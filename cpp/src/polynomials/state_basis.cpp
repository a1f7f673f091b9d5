#include "polynomials/state_basis.hpp"

#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail {
namespace {

// Slabs are made a few at a time, so that their recurrences share one pass over the earlier ones.
constexpr Index kBatch = 12;
constexpr Index kBandRows = 12;

// Rows `row` to `end` of slabs `first` to `last`, from column `first` on.
void recur(const StateBasis& basis, Matrix& triples, const Matrix& weights, Index first, Index last,
           Index row, Index end) {
  const Index r = basis.size();
  const Index width = r - first;
  const Index stride = triples.columns();
  const auto gemm = kernels().gemm;
  for (Index k = first; k < last; ++k) {
    gemm(end - row, width, r, 1.0, basis.jacobi.in(basis.direction[k] * r + row),
         {triples[basis.parent[k]] + first, r}, {triples[k] + row * r + first, r}, false);
  }
  if (last - first == 1) {  // one long product beats many short ones
    const Index at = row * r + first;
    const Index length = end * r - at;
    gemm(1, length, first, -1.0, weights.in(), {triples[0] + at, stride},
         {triples[first] + at, stride}, true);
    scale(triples[first] + at, 1.0 / weights[0][first], length);
    return;
  }
  for (Index j = row; j < end; ++j) {
    const Index at = j * r + first;
    gemm(last - first, width, first, -1.0, weights.in(), {triples[0] + at, stride},
         {triples[first] + at, stride}, true);
    for (Index k = first; k < last; ++k) {
      gemm(1, width, k - first, -1.0, {weights[k - first] + first, 0},
           {triples[first] + at, stride}, {triples[k] + at, stride}, true);
      scale(triples[k] + at, 1.0 / weights[k - first][k], width);
    }
  }
}

// Fills the entries of slab k that have a lower index, from the slabs that own them.
void complete(Matrix& triples, Index r, Index k) {
  double* slab = triples[k];
  for (Index j = 0; j < k; ++j) {
    const double* from = triples[j] + k * r;
    std::copy_n(from + j, r - j, slab + j * r + j);
    for (Index l = j + 1; l < r; ++l) slab[l * r + j] = from[l];
  }
}

}  // namespace

StateBasis StateBasis::truncated(int top) const {
  const Index kept = count_up_to(top);
  StateBasis result;
  for (Index k = 1; k < kept; ++k) result.add(direction[k], parent[k]);
  result.jacobi.reshape(directions() * kept, kept);
  for (Index d = 0; d < directions(); ++d) {
    for (Index j = 0; j < kept; ++j) {
      std::copy_n(jacobi[d * size() + j], kept, result.jacobi[d * kept + j]);
    }
  }
  return result;
}

Matrix StateBasis::recipe() const {
  Matrix rows(size() - 1, 2);
  for (Index k = 1; k < size(); ++k) {
    rows[k - 1][0] = direction[k];
    rows[k - 1][1] = parent[k];
  }
  return rows;
}

StateBasis StateBasis::from_recipe(const Matrix& recipe, Matrix jacobi) {
  const auto require = [](bool holds) {
    if (!holds) throw ModelError("a law's polynomials and their recurrence do not fit together");
  };
  const Index r = recipe.rows() + 1;
  require(recipe.columns() == 2 && jacobi.columns() == r && jacobi.rows() % r == 0 &&
          all_finite(jacobi.data(), jacobi.size()));
  const Index directions = jacobi.rows() / r;
  StateBasis basis;
  for (Index k = 1; k < r; ++k) {
    const double along = recipe[k - 1][0];
    const double from = recipe[k - 1][1];
    require(along >= 0 && along < static_cast<double>(directions));
    require(from >= 0 && from < static_cast<double>(k));
    basis.add(static_cast<int>(along), static_cast<int>(from));
    require(basis.degree[k] >= basis.degree[k - 1]);
    require(jacobi[basis.direction[k] * r + basis.parent[k]][k] != 0.0);
  }
  require(basis.count_up_to(1) == directions + 1);
  basis.jacobi = std::move(jacobi);
  return basis;
}

void triple_products(const StateBasis& basis, Matrix& triples, Workers& workers) {
  const Index r = basis.size();
  triples.reshape(r, slab_length(r), [&] { workers.poll(); });
  std::fill_n(triples[0], r * r, 0.0);
  for (Index j = 0; j < r; ++j) triples[0][j * r + j] = 1.0;
  Matrix weights;
  for (Index first = 1, last = 0; first < r; first = last) {
    last = std::min(first + kBatch, basis.count_up_to(basis.degree[first]));
    const Index slabs = last - first;
    const Index width = r - first;
    if (basis.degree[first] == 1) {
      for (Index k = first; k < last; ++k) {
        std::copy_n(basis.jacobi[basis.direction[k] * r], r * r, triples[k]);
      }
    } else {
      weights.reshape(slabs, last);
      for (Index k = first; k < last; ++k) {
        std::copy_n(basis.recurrence(k), last, weights[k - first]);
      }
      const double work = 1.5 * Workers::kTileCost * static_cast<double>(slabs * width * width) *
                          static_cast<double>(r + last);
      workers.run((width + kBandRows - 1) / kBandRows, work, [&](Index band, int /*thread*/) {
        const Index row = first + band * kBandRows;
        recur(basis, triples, weights, first, last, row, std::min(row + kBandRows, r));
      });
    }
    const auto copying = static_cast<double>(slabs * r * r) / 2;
    workers.run(slabs, copying, [&](Index i, int /*thread*/) {
      symmetrise({triples[first + i] + (first + i) * (r + 1), r}, width - i);
    });
    // Only entries that a slab owns are read, and only the others are written.
    workers.run(slabs, copying, [&](Index i, int /*thread*/) { complete(triples, r, first + i); });
  }
}

}  // namespace dgpc::detail
