// A restart: from the variables in some large basis to a small chaos in their own polynomials.
#pragma once

#include <map>
#include <memory>

#include "chaos/directions.hpp"
#include "chaos/lanczos_route.hpp"
#include "laws/chaos_law.hpp"

namespace dgpc::detail {

class Restarter {
 public:
  Restarter(const Equations& equations, const Galerkin& method);

  // Takes the means, and the variables minus their means in an orthonormal basis.
  void find_directions(std::vector<double> means, const Matrix& centred, const Workers& workers);
  [[nodiscard]] const Directions& directions() const { return directions_; }
  // The polynomials that the settings ask for, in the present directions.
  const MultiIndexSet& indices();

  // `multiplier` multiplies by the directions, and `one` is the unit vector of the constant.
  std::shared_ptr<const ChaosLaw> by_lanczos(const Multiplier& multiplier, const double* one,
                                             const MultiIndexSet& indices, Workers& workers);
  std::shared_ptr<const ChaosLaw> by_moments(const Multiplier& multiplier,
                                             const MultiIndexSet& indices, Matrix& triples,
                                             Workers& workers);

  // The largest share of a variable's variance that compression has lost in one restart.
  [[nodiscard]] double discarded() const { return discarded_; }

 private:
  std::shared_ptr<const ChaosLaw> project(StateBasis basis, const Matrix& polynomials,
                                          Workers& workers);

  int degree_;
  std::vector<int> limits_;
  std::map<int, MultiIndexSet> indices_;
  Directions directions_;
  LanczosRoute lanczos_;
  std::vector<double> means_;
  Matrix centred_;
  double discarded_ = 0.0;
};

// The state degree that the total degree leaves.
inline int top_degree(const Galerkin& method) {
  return method.total_degree > 0 ? std::min(method.total_degree, method.state_degree)
                                 : method.state_degree;
}

}  // namespace dgpc::detail
