// Dynamical generalized polynomial chaos: Galerkin evolution between restarts.
#pragma once

#include <memory>

#include "chaos/noise_modes.hpp"
#include "chaos/restart.hpp"
#include "chaos/stiffness.hpp"
#include "engine/engine.hpp"
#include "polynomials/expansion_program.hpp"

namespace dgpc::detail {

class GalerkinEngine final : public Engine {
 public:
  GalerkinEngine(const Setup& setup, const Galerkin& method);

  // The four parts of advance(). Calling the last three again within one interval gives the law
  // at several times without a restart, which is Hermite polynomial chaos.
  void open_interval(double end);
  void evolve(double t);
  int find_directions();
  void orthogonalise(const MultiIndexSet& indices, Restart route);

  void advance(double t) override;
  [[nodiscard]] LawPointer law() const override { return law_; }
  [[nodiscard]] double discarded() const { return restarter_.discarded(); }

 private:
  [[nodiscard]] std::vector<int> right_hand_sides();
  [[nodiscard]] int possible_directions(const Inputs& inputs) const;
  void admit(int directions);
  void slope(const Matrix& state, double s, Matrix& out);
  void integrate(double from, double to, Index substeps);
  void watch_domain();

  Galerkin method_;
  Field drift_;       // in Stratonovich's sense
  Field correction_;  // for the dropped modes
  ExpansionProgram program_;
  ExpansionProgram guards_;
  Stiffness stiffness_;
  NoiseModes modes_;
  Restarter restarter_;
  std::unique_ptr<Algebra> algebra_;
  int admitted_ = -1;

  std::shared_ptr<const ChaosLaw> law_;
  Matrix triples_;
  bool has_triples_ = false;  // of the present law
  double start_ = 0.0;
  double length_ = 0.0;
  double until_ = 0.0;  // the end of the evolution under way
  Matrix state_;
  Matrix before_;
  Matrix stage_;
  Matrix slope_;
  Matrix sum_;
  Buffer one_;
};

}  // namespace dgpc::detail
