// Carries the weights on one grid through time.
//
// Without forcing, a step is exp(h A) w, from Arnoldi's process on R = (1 - g A)^-1 with g near
// h / 16. If V holds its vectors and H = V' R V, the step is V exp((h / g)(1 - H^-1)) V' w. The
// number of vectors does not depend on stiffness, and steps grow geometrically as the law settles.
// One step serves many output times. Forcing that is constant between its jumps is crossed in the
// same way. Other forcing, and times too short to pay for a factorisation, take classical
// Runge-Kutta steps.
//
// Source: van den Eshof and Hochbruck, Preconditioning Lanczos approximations to the matrix
// exponential, SIAM J. Sci. Comput. 27 (2006).
#pragma once

#include <span>

#include "plane/transport.hpp"

namespace dgpc::detail::plane {

// What a stepper tells of the weights along the way.
class Observer {
 public:
  virtual ~Observer() = default;
  // The weights stand for this duration. It returns whether to go on.
  virtual bool visit(const Buffer& weights, double duration) = 0;
  // Takes away what the sinks have gained around the time t.
  virtual void collect(Buffer& weights, double t) = 0;
  // At each output time in turn.
  virtual void output(const Buffer& weights, double t) = 0;
};

class Stepper {
 public:
  Stepper(const Mesh& mesh, Fields& fields, Workers& workers, double tolerance, double time,
          Observer& observer);

  [[nodiscard]] const Transport& transport() const { return transport_; }
  // The drift's fastest rate in the core of the law.
  [[nodiscard]] double rate() const;
  // Goes from the first of the `times` through the others. The forcing must be smooth between
  // consecutive `landmarks`, which cover them. `age` is the time since the law was rough. It
  // returns false if a visit stopped it or the steps fail, and throws SolverError if the work would
  // exceed `budget`.
  bool cross(Buffer& weights, const std::vector<double>& times,
             const std::vector<double>& landmarks, double age, double budget);
  // Goes to the limit of long times. Returns the share of the mass that was still moving.
  double settle(Buffer& weights);

 private:
  // A time that a step must reach.
  struct Stop {
    double time;
    bool is_output;
  };
  // The times within one step at which the law is looked at, from its start.
  using Offsets = std::vector<Stop>;

  bool is_steady(double from, double to);
  bool explicitly(Buffer& weights, double from, const std::vector<Stop>& stops, bool is_forced);
  bool exponentially(Buffer& weights, double from, const std::vector<Stop>& stops, double age);
  [[nodiscard]] Offsets next_step(double now, std::span<const Stop> stops, double age) const;
  int project(const Buffer& weights, const Offsets& offsets, Matrix& path);
  void afford(double work) const;

  const Mesh& mesh_;
  Fields& fields_;
  Workers& workers_;
  Observer& observer_;
  Transport transport_;
  double tolerance_;
  double first_step_;
  double limit_ = 0.0;
  double longest_ = HUGE_VAL;  // the step that Arnoldi's process is expected to manage
  Matrix basis_;
  Buffer units_;  // turn a vector of the basis into weights
};

}  // namespace dgpc::detail::plane
