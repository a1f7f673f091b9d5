// What every engine does: carry a law forward, one interval at a time.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dgpc/methods.hpp"
#include "engine/inputs.hpp"
#include "graph/domain.hpp"
#include "graph/equations.hpp"
#include "numerics/workers.hpp"

namespace dgpc::detail {

// The part of a run that no method's settings touch.
struct Setup {
  Equations equations;
  Inputs inputs;
  int threads = 1;
  Poll poll;
};

class Engine {
 public:
  explicit Engine(const Setup& setup)
      : equations_(tidied(setup.equations)),
        watch_(equations_),
        workers_(setup.threads, setup.poll),
        time_(setup.inputs.time) {}
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  virtual ~Engine() = default;

  // One interval, ending at t. After an exception the engine must not be advanced again.
  virtual void advance(double t) = 0;
  [[nodiscard]] virtual LawPointer law() const = 0;
  // A bound on the relative error so far that no comparison of this engine's runs would show.
  [[nodiscard]] virtual double blind() const { return 0.0; }
  // A sentence for the report, or nothing.
  [[nodiscard]] virtual std::string note() const { return watch_.note(); }

  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] const Equations& equations() const { return equations_; }
  [[nodiscard]] const DomainWatch& watch() const { return watch_; }
  // Nanoseconds so far on a nominal machine. Unlike a clock, this repeats exactly.
  [[nodiscard]] double work() const { return workers_.work(); }

 protected:
  Equations equations_;
  DomainWatch watch_;
  Workers workers_;
  double time_;
};

// These validate the settings, except dt, which is the caller's concern.
std::unique_ptr<Engine> make_engine(const Setup& setup, const Galerkin& method);
// Without noise, the rule in the inputs is fitted to `times`, if there are any.
std::unique_ptr<Engine> make_engine(const Setup& setup, const Cubature& method,
                                    const std::vector<double>& times);
// For a model with noise, and valid settings that have a spacing.
std::unique_ptr<Engine> make_lattice_engine(const Setup& setup, const Cubature& method);

}  // namespace dgpc::detail
