#include "chaos/restart.hpp"

#include <utility>

#include "chaos/moment_route.hpp"

namespace dgpc::detail {

Restarter::Restarter(const Equations& equations, const Galerkin& method)
    : degree_(top_degree(method)),
      limits_(method.direction_degrees),
      directions_(equations, method) {}

void Restarter::find_directions(std::vector<double> means, const Matrix& centred,
                                const Workers& workers) {
  means_ = std::move(means);
  centred_ = centred;
  directions_.find(centred_, workers);
}

const MultiIndexSet& Restarter::indices() {
  const int rank = directions_.count();
  return indices_.try_emplace(rank, rank, degree_, limits_).first->second;
}

std::shared_ptr<const ChaosLaw> Restarter::by_lanczos(const Multiplier& multiplier,
                                                      const double* one,
                                                      const MultiIndexSet& indices,
                                                      Workers& workers) {
  StateBasis basis = lanczos_.build(multiplier, one, directions_.vectors(), indices, workers);
  return project(std::move(basis), lanczos_.polynomials(), workers);
}

std::shared_ptr<const ChaosLaw> Restarter::by_moments(const Multiplier& multiplier,
                                                      const MultiIndexSet& indices, Matrix& triples,
                                                      Workers& workers) {
  Matrix polynomials;
  StateBasis basis =
      build_from_moments(multiplier, centred_.columns(), indices, triples, polynomials, workers);
  return project(std::move(basis), polynomials, workers);
}

std::shared_ptr<const ChaosLaw> Restarter::project(StateBasis basis, const Matrix& polynomials,
                                                   Workers& workers) {
  const Index n = centred_.rows();
  const Index m = centred_.columns();
  // Without compression, every variable is linear in the directions.
  const Index used = directions_.compresses() ? basis.size() : basis.count_up_to(1);
  Matrix coefficients(n, basis.size());
  workers.gemm(n, used, m, 1.0, centred_.in(), polynomials.in(), coefficients.out(), false);
  for (Index i = 0; i < n; ++i) {
    double* row = coefficients[i];
    row[0] = means_[i];
    const double sd = norm(centred_[i], m);
    const double kept = sd > 0.0 ? norm(row + 1, used - 1) / sd : 1.0;
    if (directions_.compresses()) discarded_ = std::max(discarded_, 1.0 - kept * kept);
    std::replace_if(row + 1, row + used, [&](double c) { return std::abs(c) < 1e-15 * sd; }, 0.0);
  }
  return std::make_shared<const ChaosLaw>(std::move(coefficients), std::move(basis));
}

}  // namespace dgpc::detail
