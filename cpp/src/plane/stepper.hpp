// Carries the weights on one grid through time.
//
// Without forcing, a step is exp(h A) w, from Arnoldi's process on R = (1 - g A)^-1 with g near
// h / 16. If V holds its vectors and H = V' R V, the step is V exp((h / g)(1 - H^-1)) V' w. The
// number of vectors does not depend on stiffness, and steps grow geometrically as the law settles.
// Forcing, and times too short to pay for a factorisation, take classical Runge-Kutta steps.
//
// Source: van den Eshof and Hochbruck, Preconditioning Lanczos approximations to the matrix
// exponential, SIAM J. Sci. Comput. 27 (2006).
#pragma once

#include <functional>

#include "plane/transport.hpp"

namespace dgpc::detail::plane {

// Is shown the weights along the way, with the time that they stand for. It returns whether to go
// on.
using Visit = std::function<bool(const Buffer&, double)>;

class Stepper {
 public:
  Stepper(const Mesh& mesh, Fields& fields, Workers& workers, double tolerance, double time);

  [[nodiscard]] const Transport& transport() const { return transport_; }
  // The drift's fastest rate in the core of the law.
  [[nodiscard]] double rate() const;
  // The forcing must be smooth between consecutive `times`. `age` is the time since the law was
  // rough. It returns false if a visit stopped it or the steps fail, and throws SolverError if the
  // work would exceed `budget`.
  bool cross(Buffer& weights, const std::vector<double>& times, double age, double budget,
             const Visit& visit);

 private:
  bool explicitly(Buffer& weights, double from, double to, const Visit& visit);
  bool exponentially(Buffer& weights, double duration, double age, const Visit& visit);
  int project(const Buffer& weights, double h, Matrix& path);
  void afford(double work) const;

  const Mesh& mesh_;
  Fields& fields_;
  Workers& workers_;
  Transport transport_;
  double tolerance_;
  double limit_ = 0.0;
  double longest_ = HUGE_VAL;  // the step that Arnoldi's process is expected to manage
  Matrix basis_;
};

}  // namespace dgpc::detail::plane
