#include "dgpc/model.hpp"

#include <algorithm>

#include "api/access.hpp"
#include "api/boundary_checks.hpp"
#include "engine/clocks.hpp"
#include "laws/point_law.hpp"

namespace dgpc {

using detail::Access;

namespace {

Expr expression_of(const std::shared_ptr<detail::Equations>& equations, int node) {
  return Access::expression({equations, &equations->graph}, node);
}

void set_component(detail::Field& field, int variable, int node) {
  const auto at = std::ranges::lower_bound(field, variable, {}, &detail::Component::variable);
  if (at != field.end() && at->variable == variable) {
    at->node = node;
  } else {
    field.insert(at, {variable, node});
  }
}

}  // namespace

Model::Model(Calculus calculus)
    : equations_(std::make_shared<detail::Equations>()),
      inputs_(std::make_unique<detail::Inputs>()) {
  equations_->stratonovich = calculus == Calculus::stratonovich;
}

Model::Model(Model&& other) noexcept = default;
Model& Model::operator=(Model&& other) noexcept = default;
Model::~Model() = default;

void Model::require_alive() const {
  if (!equations_) throw ModelError("this Model was moved from; use the one it was moved to");
}

int Model::variable_of(const Expr& state) const {
  require_alive();
  const int number = Access::node(state, equations_->graph);
  const detail::Node& node = equations_->graph[number];
  if (node.op != detail::Op::variable) {
    throw ModelError(
        "the state of a drift, a diffusion or a boundary is a number or a formula, but it must "
        "be a state as Model::state returned it");
  }
  return static_cast<int>(node.value);
}

Expr Model::state(const std::string& name, const Distribution& initial) {
  require_alive();
  std::vector<std::string>& names = equations_->names;
  if (name.empty()) throw ModelError("a state has an empty name; give each one a name of its own");
  if (std::ranges::find(names, name) != names.end()) {
    throw ModelError("there is already a state '" + name + "'; give each one a name of its own");
  }
  const int variable = equations_->size();
  if (initial.scale_ > 0.0) {
    detail::Matrix points(1, std::ssize(initial.values_));
    std::ranges::copy(initial.values_, points.data());
    const detail::Buffer weights(initial.weights_.begin(), initial.weights_.end());
    inputs_->sources.push_back({std::make_shared<detail::PointLaw>(std::move(points), weights),
                                {{variable, 0, initial.scale_}}});
  }
  inputs_->offset.push_back(initial.offset_);
  names.push_back(name);
  return expression_of(equations_, equations_->graph.variable(variable, name));
}

Expr Model::time() const {
  require_alive();
  return expression_of(equations_, equations_->graph.time());
}

void Model::set_drift(const Expr& state, const Expr& drift) {
  const int variable = variable_of(state);
  set_component(equations_->drift, variable, Access::node(drift, equations_->graph));
}

void Model::set_diffusion(const Expr& state, const std::string& noise, const Expr& coefficient) {
  const int variable = variable_of(state);
  const int node = Access::node(coefficient, equations_->graph);
  std::vector<std::string>& names = equations_->noise_names;
  const auto number = std::ranges::find(names, noise) - names.begin();
  if (number == std::ssize(names)) {
    names.push_back(noise);
    equations_->noises.emplace_back();
  }
  set_component(equations_->noises[number], variable, node);
}

void Model::add_boundary(const std::string& name, const Expr& state, Side side, const Expr& level,
                         bool absorbs) {
  const int variable = variable_of(state);
  std::vector<detail::Boundary>& boundaries = equations_->boundaries;
  if (name.empty() || std::ranges::count(boundaries, name, &detail::Boundary::name) > 0) {
    throw ModelError("a boundary cannot be called '" + name + "'; give each a name of its own");
  }
  const int node = Access::node(level, equations_->graph);
  const auto place = absorbs ? boundaries.begin() + equations_->absorbing() : boundaries.end();
  boundaries.insert(place, {name, variable, node, side == Side::above, absorbs});
}

int Model::absorb(const std::string& name, const Expr& state, Side side, const Expr& level) {
  add_boundary(name, state, side, level, true);
  return equations_->absorbing() - 1;
}

void Model::reflect(const std::string& name, const Expr& state, Side side, const Expr& level) {
  add_boundary(name, state, side, level, false);
}

int Model::expect(const Expr& f) {
  require_alive();
  equations_->watched.push_back(Access::node(f, equations_->graph));
  return detail::count_of(equations_->watched) - 1;
}

detail::Setup Access::unbounded_setup(const Model& model, int threads, const std::string& method) {
  detail::Setup result = setup(model, threads);
  if (result.equations.boundaries.empty()) return result;
  throw ModelError(method + " does not work with boundaries; take FokkerPlanck or QuasiMonteCarlo");
}

detail::Setup Access::setup(const Model& model, int threads) {
  model.require_alive();
  if (model.equations_->size() == 0) {
    throw ModelError("the model has no states; add them with Model::state");
  }
  check_boundaries(*model.equations_, *model.inputs_);
  return with_clocks_replaced({*model.equations_, *model.inputs_, threads, {}});
}

}  // namespace dgpc
