#include "closure/closure.hpp"

#include "bindings.hpp"

namespace dgpc::detail {
namespace {

std::unique_ptr<Engine> make_exact_moments(const Setup& setup, const py::object& from) {
  ExactMoments method;
  read(from, "order", method.order);
  read(from, "nodes", method.nodes);
  read(from, "memory_limit", method.memory_limit);
  const py::gil_scoped_release release;
  return make_engine(setup, method);
}

}  // namespace

void bind_closure(py::module_& module) {
  module.def("exact_moments", &make_exact_moments, py::keep_alive<0, 1>());
  py::class_<ClosureSurvey>(module, "ClosureSurvey")
      .def(py::init([](const Setup& setup, int order, const std::vector<double>& times) {
        const py::gil_scoped_release release;
        return survey_closure(setup, order, times);
      }))
      .def_readonly("closes", &ClosureSurvey::closes)
      .def_readonly("fewest_nodes", &ClosureSurvey::fewest_nodes)
      .def_readonly("cost", &ClosureSurvey::cost)
      .def_readonly("bytes", &ClosureSurvey::bytes);
}

}  // namespace dgpc::detail
