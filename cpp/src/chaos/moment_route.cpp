#include "chaos/moment_route.hpp"

#include <string>

#include "dgpc/errors.hpp"

namespace dgpc::detail {
namespace {

// A pivot this small, of either sign, marks a monomial that the earlier ones determine.
constexpr double kZeroPivot = 1e-11;

class MixedMoments {
 public:
  MixedMoments(const Multiplier& multiplier, Index length, const MultiIndexSet& indices,
               Workers& workers)
      : indices_(indices),
        all_(indices.dimension(), 3 * indices.degree(indices.size() - 1)),
        powers_(all_.size(), length) {
    powers_[0][0] = 1.0;
    for (int a = 1; a < all_.size(); ++a) {
      multiplier.multiply(all_.factors(a).back(), powers_[all_.parent(a)], powers_[a]);
      workers.charge(multiplier.cost());
    }
  }

  // The expansion of a product of monomials. Its first entry is their moment.
  const double* operator()(int a, int b = 0, int c = 0) const {
    std::vector<int> factors = indices_.factors(a);
    for (const int other : {b, c}) {
      factors.insert(factors.end(), indices_.factors(other).begin(), indices_.factors(other).end());
    }
    return powers_[all_.find(factors)];
  }

 private:
  const MultiIndexSet& indices_;
  MultiIndexSet all_;
  Matrix powers_;
};

// Modified Gram-Schmidt in the inner product `gram`. Row k of the result holds P_k in monomials.
Matrix orthonormalise(const Matrix& gram, const MultiIndexSet& indices, StateBasis& basis) {
  const Index n = gram.rows();
  Matrix rows(n, n);
  Matrix images(n, n);  // rows * gram
  std::vector<int> position(n, -1);
  Index k = 0;
  for (int index = 0; index < n; ++index) {
    if (index > 0 && position[indices.parent(index)] < 0) continue;
    std::fill_n(rows[k], n, 0.0);
    rows[k][index] = 1.0;
    for (Index j = 0; j < 2 * k; ++j) {
      const double overlap = kernels().dot(rows[k], images[j % k], n);
      kernels().combine(rows[k], rows[k], -overlap, rows[j % k], n);
    }
    kernels().gemm(1, n, n, 1.0, rows.in(k), gram.in(), images.out(k), false);
    const double pivot = kernels().dot(rows[k], images[k], n);
    if (std::abs(pivot) <= kZeroPivot * std::abs(gram[index][index])) continue;
    if (!(pivot > 0.0)) {
      throw SolverError("the moments stopped being positive definite at degree " +
                        std::to_string(indices.degree(index)) +
                        "; use the Lanczos restart, or lower state_degree");
    }
    scale(rows[k], 1.0 / std::sqrt(pivot), n);
    scale(images[k], 1.0 / std::sqrt(pivot), n);
    if (index > 0) basis.add(indices.factors(index).back(), position[indices.parent(index)]);
    position[index] = static_cast<int>(k++);
  }
  rows.reshape(k, n);
  return rows;
}

}  // namespace

StateBasis build_from_moments(const Multiplier& multiplier, Index length,
                              const MultiIndexSet& indices, Matrix& triples, Matrix& polynomials,
                              Workers& workers) {
  const MixedMoments moments(multiplier, length, indices, workers);
  const int n = indices.size();
  Matrix cube(n, Index{n} * n);
  Matrix gram(n, n);
  Matrix monomials(n, length);
  for (int a = 0; a < n; ++a) {
    std::copy_n(moments(a), length, monomials[a]);
    for (int b = 0; b < n; ++b) {
      gram[a][b] = *moments(a, b);
      for (int c = 0; c <= b; ++c) cube[a][b * n + c] = cube[a][c * n + b] = *moments(a, b, c);
    }
    workers.charge(100.0 * n * n);
  }
  StateBasis basis;
  const Matrix rows = orthonormalise(gram, indices, basis);
  const Index r = basis.size();
  Matrix columns;
  transpose(rows, columns);

  Matrix once(r, Index{n} * n);
  Matrix twice(r, n);
  workers.gemm(r, Index{n} * n, n, 1.0, rows.in(), cube.in(), once.out(), false);
  triples.zero(r, slab_length(r));
  for (Index i = 1; i < r; ++i) {
    workers.gemm(r, n, n, 1.0, rows.in(), {once[i], n}, twice.out(), false);
    workers.gemm(r, r, n, 1.0, twice.in(), columns.in(), {triples[i], r}, false);
    for (Index j = 0; j < r; ++j) triples[i][j] = triples[i][j * r] = i == j ? 1.0 : 0.0;
  }
  for (Index j = 0; j < r; ++j) triples[0][j * r + j] = 1.0;
  basis.jacobi.reshape(indices.dimension() * r, r);
  for (Index d = 0; d < indices.dimension(); ++d) {
    std::copy_n(triples[d + 1], r * r, basis.jacobi[d * r]);
  }
  Matrix expansions(r, length);
  workers.gemm(r, length, n, 1.0, rows.in(), monomials.in(), expansions.out(), false);
  transpose(expansions, polynomials);
  return basis;
}

}  // namespace dgpc::detail
