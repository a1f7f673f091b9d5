#include "chaos/directions.hpp"

#include "numerics/eigenproblem.hpp"

namespace dgpc::detail {
namespace {

// A variable that the others determine to this share of its standard deviation adds no direction.
constexpr double kDetermined = 1e-7;

// Gram-Schmidt with pivoting, until every row of `rest` is below `floor` in squared length. Row k
// of `weights` is the part of each original row along row k of `span`. The cost is linear in the
// number of rows, which a full decomposition's is not.
void reveal_range(Matrix& rest, Index most, double floor, Matrix& span, Matrix& weights,
                  const Workers& workers) {
  const Index n = rest.rows();
  const Index m = rest.columns();
  span.reshape(0, m);
  weights.reshape(0, n);
  std::vector<double> sizes(n);
  for (Index k = 0; k < most; ++k) {
    workers.poll();
    for (Index i = 0; i < n; ++i) sizes[i] = kernels().dot(rest[i], rest[i], m);
    const Index pivot = std::ranges::max_element(sizes) - sizes.begin();
    if (!(sizes[pivot] > floor)) return;
    span.reshape(k + 1, m);
    weights.reshape(k + 1, n);
    std::copy_n(rest[pivot], m, span[k]);
    kernels().sweep(span[k], span[0], k, m);
    scale(span[k], 1.0 / norm(span[k], m), m);
    for (Index i = 0; i < n; ++i) {
      weights[k][i] = kernels().dot(rest[i], span[k], m);
      kernels().combine(rest[i], rest[i], -weights[k][i], span[k], m);
    }
  }
}

}  // namespace

Directions::Directions(const Equations& equations, const Galerkin& method)
    : components_(method.components), tolerance_(method.compression_tol) {
  std::vector<bool> moves(equations.size());
  for (const Component& c : equations.drift) moves[c.variable] = true;
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) moves[c.variable] = true;
  }
  drivers_first_ = driven_first(equations);
  std::ranges::reverse(drivers_first_);
  for (const int variable : drivers_first_) {
    if (!moves[variable]) parameters_.push_back(variable);
  }
}

void Directions::find(const Matrix& centred, const Workers& workers) {
  if (compresses()) {
    whiten(centred, parameters_, workers);
    add_principal_components(centred, workers);
    return;
  }
  whiten(centred, drivers_first_, workers);
  const Index m = centred.columns();
  for (Index d = 0; d < count() / 2; ++d) {
    std::swap_ranges(vectors_[d], vectors_[d] + m, vectors_[count() - 1 - d]);
  }
}

void Directions::whiten(const Matrix& centred, const std::vector<int>& variables,
                        const Workers& workers) {
  const Index m = centred.columns();
  Index found = 0;
  for (const int variable : variables) {
    workers.poll();
    vectors_.reshape(found + 1, m);
    double* z = vectors_[found];
    std::copy_n(centred[variable], m, z);
    const double before = norm(z, m);
    for (int pass = 0; pass < 2; ++pass) kernels().sweep(z, vectors_[0], found, m);
    const double after = norm(z, m);
    if (!(after > kDetermined * before)) continue;
    scale(z, 1.0 / after, m);
    ++found;
  }
  vectors_.reshape(found, m);
}

void Directions::add_principal_components(const Matrix& centred, const Workers& workers) {
  const Index n = centred.rows();
  const Index m = centred.columns();
  const Index kept = count();
  Matrix rest = centred;
  for (Index i = 0; i < n; ++i) {
    const double sd = norm(rest[i], m);
    if (sd > 0.0) scale(rest[i], 1.0 / sd, m);
    for (int pass = 0; pass < 2; ++pass) kernels().sweep(rest[i], vectors_.data(), kept, m);
  }
  const double floor = std::max(1e-2 * tolerance_, kDetermined * kDetermined);
  Matrix span;
  Matrix weights;
  reveal_range(rest, components_ > 0 ? 2 * components_ + 8 : m, floor, span, weights, workers);
  const Index rank = span.rows();
  Matrix gram(rank, rank);
  for (Index a = 0; a < rank; ++a) {
    workers.poll();
    for (Index b = 0; b < rank; ++b) gram[a][b] = kernels().dot(weights[a], weights[b], n);
  }
  const Matrix axes = principal_axes(gram);

  // Add components until no variable misses more than the tolerance of its variance.
  std::vector<double> missing(n);
  for (Index i = 0; i < n; ++i) {
    missing[i] = kernels().dot(rest[i], rest[i], m);
    for (Index a = 0; a < rank; ++a) missing[i] += weights[a][i] * weights[a][i];
  }
  Buffer loadings(n);
  const Index most = components_ > 0 ? std::min<Index>(components_, rank) : rank;
  for (Index d = 0; d < most && std::ranges::max(missing) > std::max(tolerance_, floor); ++d) {
    workers.poll();
    vectors_.reshape(kept + d + 1, m);
    kernels().gemm(1, m, rank, 1.0, axes.in(d), span.in(), vectors_.out(kept + d), false);
    kernels().gemm(1, n, rank, 1.0, axes.in(d), weights.in(), {loadings.data(), 0}, false);
    for (Index i = 0; i < n; ++i) missing[i] -= loadings[i] * loadings[i];
  }
}

}  // namespace dgpc::detail
