// Galerkin products of expansions  u = sum u[a][k] H_a(noise) P_k(state).
//
// An expansion is one vector: the state coefficients of each noise term in turn. Under a limit on
// the total degree, noise terms of higher degree have fewer of them.
//
// A product takes two steps. Preparing a factor u forms the matrices sum_i u[a][i] E[P_i P_j P_k],
// at R^3 for each noise term. Applying it to another expansion costs R^2 for each Hermite triple.
#pragma once

#include <span>
#include <vector>

#include "dgpc/hermite.hpp"
#include "polynomials/state_basis.hpp"

namespace dgpc::detail {

class Algebra {
 public:
  // A `total_degree` of zero is no limit.
  Algebra(const MultiIndexSet& noise, int total_degree, Workers& workers);

  // Makes room for `bank` prepared factors. `triples` must outlive its use.
  void set_basis(const StateBasis& basis, const Matrix& triples, Index bank,
                 const Workers& workers);
  void widen_bank(Index bank, const Workers& workers);

  [[nodiscard]] Index length() const { return terms_.back().offset + terms_.back().width; }
  // Where the coefficient of the noise variable number `mode` alone is.
  [[nodiscard]] Index position_of(int mode) const { return terms_[mode + 1].offset; }
  // The work of one multiply().
  [[nodiscard]] double cost() const { return cost_; }

  // Puts the factors in the bank, from place `entry` on.
  void prepare(Index entry, std::span<const double* const> factors, Workers& workers);
  void multiply(Index entry, const double* other, double* out) const;
  // Multiplies each row by a matrix whose symmetric part is the prepared factor.
  void multiply_half(Index entry, const Matrix& rows, Matrix& out) const;
  // out += weight * (noise variable number `mode`) * other.
  void add_noise_times(int mode, double weight, const double* other, double* out) const;

 private:
  struct NoiseTerm {
    int degree;
    Index first_triple = 0;
    Index offset = 0;
    Index width = 0;
    Index band = 0;
  };
  // Consecutive noise terms of one shape. Their prepared matrices keep only `rows` rows: a triple
  // never needs more on both sides.
  struct Band {
    Index first = 0;
    Index count = 0;
    Index width = 0;
    Index rows = 0;
    Matrix prepared;
  };

  [[nodiscard]] const double* prepared(Index entry, Index term) const {
    const Band& band = bands_[terms_[term].band];
    return band.prepared[entry * band.count + term - band.first];
  }
  [[nodiscard]] std::span<const HermiteProduct> triples_of(Index term) const;

  int total_degree_;
  std::vector<NoiseTerm> terms_;
  std::vector<HermiteProduct> products_;  // sorted by i
  std::vector<Band> bands_;
  Index band_count_ = 0;
  const Matrix* triples_ = nullptr;
  Matrix gathered_;
  double cost_ = 0.0;
};

}  // namespace dgpc::detail
