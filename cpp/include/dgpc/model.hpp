// A stochastic differential equation  dX_i = drift_i dt + sum_j diffusion_ij dW_j  and its start.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dgpc/expression.hpp"

namespace dgpc {

namespace detail {
struct Equations;
struct Inputs;
}  // namespace detail

// The law of one initial value or parameter. A number is a point mass.
class Distribution {
 public:
  Distribution(double value);
  static Distribution normal(double mean, double sd);
  static Distribution uniform(double low, double high);
  // Any other law, as data or as a fine quadrature rule. Without weights, values count equally.
  static Distribution samples(std::vector<double> values, std::vector<double> weights = {});

 private:
  friend class Model;
  double offset_;
  double scale_ = 0.0;
  std::vector<double> values_;
  std::vector<double> weights_;
};

enum class Calculus { ito, stratonovich };

// The side of its level on which a boundary acts.
enum class Side { above, below };

// Build a model from one thread. Once built, any number of threads may solve it at once.
class Model {
 public:
  explicit Model(Calculus calculus = Calculus::ito);
  Model(Model&& other) noexcept;
  Model& operator=(Model&& other) noexcept;
  Model(const Model&) = delete;
  Model& operator=(const Model&) = delete;
  ~Model();

  // Adds a variable, independent of the others at the start. Variables are numbered from zero in
  // the order of these calls. A random parameter is a state that is given no drift and no noise.
  Expr state(const std::string& name, const Distribution& initial);
  [[nodiscard]] Expr time() const;

  // A second call for the same term replaces the first.
  void set_drift(const Expr& state, const Expr& drift);
  // One name is one Wiener process in every equation, and different names are independent.
  void set_diffusion(const Expr& state, const std::string& noise, const Expr& coefficient);

  // A path stops once the state is at or beyond the level, which may depend on time and on random
  // parameters. Absorbing boundaries are numbered from zero in the order of these calls.
  int absorb(const std::string& name, const Expr& state, Side side, const Expr& level);
  // The state cannot go beyond the level, and must not start there.
  void reflect(const std::string& name, const Expr& state, Side side, const Expr& level);
  // Asks for the expectation of f, and returns the number by which Law::expect gives it.
  int expect(const Expr& f);

 private:
  friend struct detail::Access;
  void require_alive() const;
  void add_boundary(const std::string& name, const Expr& state, Side side, const Expr& level,
                    bool absorbs);
  [[nodiscard]] int variable_of(const Expr& state) const;

  std::shared_ptr<detail::Equations> equations_;  // its graph lives as long as any Expr on it
  std::unique_ptr<detail::Inputs> inputs_;
};

}  // namespace dgpc
