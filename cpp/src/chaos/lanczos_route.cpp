#include "chaos/lanczos_route.hpp"

namespace dgpc::detail {
namespace {

// The recurrence divides by what is left of a polynomial, and so amplifies rounding by its inverse.
constexpr double kNothingLeft = 1e-5;

}  // namespace

void Multiplier::multiply_rows(int direction, const Matrix& rows, Matrix& out) const {
  out.reshape(rows.rows(), rows.columns());
  for (Index k = 0; k < rows.rows(); ++k) multiply(direction, rows[k], out[k]);
}

StateBasis LanczosRoute::build(const Multiplier& multiplier, const double* one,
                               const Matrix& directions, const MultiIndexSet& indices,
                               Workers& workers) {
  const Index m = directions.columns();
  StateBasis basis;
  rows_.reshape(std::min<Index>(indices.size(), m + 1), m);
  std::copy_n(one, m, rows_[0]);
  std::vector<int> position(indices.size(), -1);
  position[0] = 0;
  for (int index = 1; index < indices.size() && basis.size() < m; ++index) {
    const int parent = position[indices.parent(index)];
    if (parent < 0) continue;
    const int direction = indices.factors(index).back();
    const Index k = basis.size();
    double* next = rows_[k];
    if (parent == 0) {
      std::copy_n(directions[direction], m, next);
    } else {
      multiplier.multiply(direction, rows_[parent], next);
      const double before = norm(next, m);
      for (int pass = 0; pass < 2; ++pass) kernels().sweep(next, rows_[0], k, m);
      workers.charge(multiplier.cost() +
                     static_cast<double>(k) * (30 + 0.5 * static_cast<double>(m)));
      const double after = norm(next, m);
      if (!(after > kNothingLeft * std::max(before, 1.0))) continue;
      scale(next, 1.0 / after, m);
    }
    position[index] = static_cast<int>(k);
    basis.add(direction, parent);
  }

  const Index r = basis.size();
  rows_.reshape(r, m);
  transpose(rows_, columns_);
  basis.jacobi.reshape(directions.rows() * r, r);
  products_.resize(workers.size());
  const double work = static_cast<double>(directions.rows() * r) *
                      (0.2 * multiplier.cost() + Workers::kTileCost * static_cast<double>(r * m));
  workers.run(directions.rows(), work, [&](Index d, int thread) {
    multiplier.multiply_rows(static_cast<int>(d), rows_, products_[thread]);
    kernels().gemm(r, r, m, 1.0, products_[thread].in(), columns_.in(), basis.jacobi.out(d * r),
                   false);
    symmetrise(basis.jacobi.out(d * r), r);
  });
  return basis;
}

}  // namespace dgpc::detail
