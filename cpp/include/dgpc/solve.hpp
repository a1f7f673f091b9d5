// Running an engine at fixed settings. These results carry no error estimate.
#pragma once

#include <memory>
#include <vector>

#include "dgpc/law.hpp"
#include "dgpc/methods.hpp"
#include "dgpc/model.hpp"

namespace dgpc {

namespace detail {
class Engine;
}

// Advances a model from time zero, inside the caller's own time loop. It keeps its own copy of the
// model. Results do not depend on `threads`. After a step has thrown, only time() still works.
class Stepper {
 public:
  Stepper(const Model& model, const Galerkin& method, int threads = 1);
  Stepper(const Model& model, const Cubature& method, int threads = 1);
  Stepper(Stepper&& other) noexcept;
  Stepper& operator=(Stepper&& other) noexcept;
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  ~Stepper();

  // One interval of length dt, and its restart.
  void step();
  // Equal intervals no longer than dt, ending exactly at t.
  void advance_to(double t);

  [[nodiscard]] double time() const;
  [[nodiscard]] Law law() const;

 private:
  friend struct detail::Access;
  Stepper(std::unique_ptr<detail::Engine> engine, double dt);
  [[nodiscard]] detail::Engine& engine() const;

  std::unique_ptr<detail::Engine> engine_;  // null after a failure or a move
  double dt_;
  double time_ = 0.0;
};

// The law at each of the increasing `times`. For a model without noise, Cubature first fits its
// rule in the random inputs to those times, which a Stepper cannot do.
std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Galerkin& method,
                       int threads = 1);
std::vector<Law> solve(const Model& model, const std::vector<double>& times, const Cubature& method,
                       int threads = 1);

}  // namespace dgpc
