#include "numerics/eigenproblem.hpp"

#include <Eigen/Eigenvalues>

namespace dgpc::detail {

Matrix principal_axes(const Matrix& symmetric) {
  const Index n = symmetric.rows();
  Matrix axes(n, n);
  if (n == 0) return axes;
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(
      Eigen::Map<const Eigen::MatrixXd>(symmetric.data(), n, n));
  Eigen::Map<Eigen::MatrixXd>(axes.data(), n, n) = solver.eigenvectors().rowwise().reverse();
  return axes;
}

}  // namespace dgpc::detail
