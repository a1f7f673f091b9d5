// The bridge between the public classes and what they hide.
#pragma once

#include <memory>
#include <string>

#include "dgpc/dgpc.hpp"
#include "engine/engine.hpp"

namespace dgpc::detail {

struct Access {
  // A constant node becomes a plain number, which belongs to no model.
  static Expr expression(const std::shared_ptr<Graph>& graph, int node);
  // Throws ModelError if the expression belongs to another graph.
  static int node(const Expr& expression, Graph& graph);
  // Null for a plain number.
  static const std::shared_ptr<Graph>& graph(const Expr& expression) { return expression.graph_; }

  static Setup setup(const Model& model, int threads);
  // The same for a method that knows no boundaries, which throws ModelError if there are any.
  static Setup unbounded_setup(const Model& model, int threads, const std::string& method);
  static Law law(LawPointer data);
  static Law law(const Engine& engine);
  static Stepper stepper(std::unique_ptr<Engine> engine, double dt) {
    return {std::move(engine), dt};
  }
};

}  // namespace dgpc::detail
