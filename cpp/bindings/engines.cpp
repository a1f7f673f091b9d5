#include <chrono>

#include "bindings.hpp"
#include "chaos/galerkin.hpp"
#include "engine/clocks.hpp"
#include "engine/tame.hpp"
#include "survey/survey.hpp"

namespace dgpc::detail {
namespace {

using Loadings = std::vector<std::tuple<int, int, double>>;

// Lets Python handle signals and its own deadline, a few times a second. The caller keeps
// `callback` alive.
Poll to_poll(py::handle callback) {
  using Clock = std::chrono::steady_clock;
  constexpr auto pause = std::chrono::milliseconds(50);
  return [callback, pause, next = Clock::now() + pause]() mutable {
    if (Clock::now() < next) return;
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    callback();
    next = Clock::now() + pause;
  };
}

Setup to_setup(const Equations& equations, const std::vector<double>& offset,
               const std::vector<std::pair<LawHandle, Loadings>>& sources, double time, int threads,
               const py::object& poll) {
  Setup setup{equations, {offset, {}, time}, threads, to_poll(poll)};
  for (const auto& [law, loadings] : sources) {
    Source& source = setup.inputs.sources.emplace_back(Source{law.data, {}});
    for (const auto& [i, coordinate, weight] : loadings) {
      source.loadings.push_back({i, coordinate, weight});
    }
  }
  return with_clocks_replaced(std::move(setup));
}

Restart to_route(const std::string& name) {
  return name == "moments" ? Restart::moments : Restart::lanczos;
}

std::unique_ptr<GalerkinEngine> make_galerkin(const Setup& setup, const py::object& from) {
  Galerkin method;
  read(from, "noise_modes", method.noise_modes);
  read(from, "noise_degree", method.noise_degree);
  read(from, "state_degree", method.state_degree);
  read(from, "correction", method.correction);
  read(from, "total_degree", method.total_degree);
  read(from, "mode_degrees", method.mode_degrees);
  read(from, "direction_degrees", method.direction_degrees);
  read(from, "components", method.components);
  read(from, "compression_tol", method.compression_tol);
  read(from, "time_order", method.time_order);
  read(from, "substeps", method.substeps);
  read(from, "courant", method.courant);
  read(from, "memory_limit", method.memory_limit);
  method.restart = to_route(from.attr("restart").cast<std::string>());
  if (from.attr("noise_basis").cast<std::string>() == "cosine") {
    method.noise_basis = NoiseBasis::cosine;
  }
  const py::gil_scoped_release release;
  return std::make_unique<GalerkinEngine>(setup, method);
}

std::unique_ptr<Engine> make_cubature(const Setup& setup, const py::object& from,
                                      const std::vector<double>& times) {
  Cubature method;
  read(from, "degree", method.degree);
  read(from, "spacing", method.spacing);
  read(from, "lookahead", method.lookahead);
  read(from, "cells", method.cells);
  read(from, "noise_nodes", method.noise_nodes);
  read(from, "courant", method.courant);
  read(from, "memory_limit", method.memory_limit);
  const py::gil_scoped_release release;
  return make_engine(setup, method, times);
}

void advance_through(Engine& engine, const std::vector<double>& times, double most_work) {
  for (const double t : times) {
    if (engine.work() <= most_work) engine.advance(t);
  }
}

void bind_survey(py::module_& module) {
  py::class_<Survey>(module, "Survey")
      .def(py::init([](const Setup& setup, double end) {
        const py::gil_scoped_release release;
        return survey(setup, end);
      }))
      .def_readonly("random_variables", &Survey::random_variables)
      .def_readonly("noises", &Survey::noises)
      .def_readonly("random_inputs", &Survey::random_inputs)
      .def_readonly("additive", &Survey::additive)
      .def_readonly("commuting", &Survey::commuting)
      .def_readonly("polynomial", &Survey::polynomial)
      .def_readonly("linear", &Survey::linear)
      .def_readonly("linear_drift", &Survey::linear_drift)
      .def_readonly("smooth", &Survey::smooth)
      .def_readonly("guarded", &Survey::guarded)
      .def_readonly("timed", &Survey::timed)
      .def_readonly("times", &Survey::times)
      .def_readonly("rates", &Survey::rates)
      .def_readonly("fastest", &Survey::fastest)
      .def_readonly("followers", &Survey::followers)
      .def_readonly("renewal", &Survey::renewal)
      .def_readonly("jumps", &Survey::jumps)
      .def_readonly("landmarks", &Survey::landmarks);
}

}  // namespace

void bind_engines(py::module_& module) {
  py::class_<Equations>(module, "Equations").def(py::init(&to_equations));
  py::class_<Setup>(module, "Setup")
      .def(py::init(&to_setup), py::keep_alive<1, 7>())
      .def_property_readonly("width", [](const Setup& setup) {
        double widest = 0.0;
        for (const Source& source : setup.inputs.sources)
          widest = std::max(widest, width_of(source));
        return widest;
      });
  py::class_<MultiIndexSet>(module, "MultiIndexSet")
      .def(py::init<int, int, const std::vector<int>&>());
  py::class_<Engine>(module, "Engine")
      .def("advance", &Engine::advance, WithoutGil())
      .def("advance_through", &advance_through, WithoutGil())
      .def_property_readonly("time", &Engine::time)
      .def_property_readonly("note", &Engine::note)
      .def(
          "law", [](const Engine& engine) { return LawHandle{engine.law()}; }, WithoutGil())
      .def_property_readonly("work", &Engine::work)
      .def_property_readonly("blind", &Engine::blind)
      .def_property_readonly("excursion", [](const Engine& e) { return e.watch().excursion(); })
      .def_property_readonly("complaint", [](const Engine& e) { return e.watch().complaint(); });
  py::class_<GalerkinEngine, Engine>(module, "GalerkinEngine")
      .def(py::init(&make_galerkin), py::keep_alive<1, 2>())
      .def("open_interval", &GalerkinEngine::open_interval, WithoutGil())
      .def("evolve", &GalerkinEngine::evolve, WithoutGil())
      .def("find_directions", &GalerkinEngine::find_directions, WithoutGil())
      .def(
          "orthogonalise",
          [](GalerkinEngine& engine, const MultiIndexSet& indices, const std::string& route) {
            engine.orthogonalise(indices, to_route(route));
          },
          WithoutGil())
      .def_property_readonly("discarded", &GalerkinEngine::discarded);
  module.def("cubature", &make_cubature, py::keep_alive<0, 1>());
  bind_survey(module);
  bind_tape(module);
}

}  // namespace dgpc::detail
