#include "bindings.hpp"
#include "grid/grid_engine.hpp"

namespace dgpc::detail {

void bind_grid(py::module_& module) {
  py::class_<GridFit>(module, "GridFit")
      .def(py::init([](const Setup& setup) { return grid_fit(setup.equations, setup.inputs); }))
      .def_readonly("state", &GridFit::state)
      .def_readonly("second", &GridFit::second)
      .def_readonly("plain", &GridFit::plain)
      .def_readonly("rate", &GridFit::rate)
      .def_readonly("ruled", &GridFit::ruled)
      .def_readonly("groups", &GridFit::groups);
  module.def(
      "fokker_planck",
      [](const Setup& setup, int resolution, const std::vector<int>& nodes, int moments,
         const std::vector<double>& times, double faint) {
        return make_grid_engine(setup, {resolution, nodes, moments}, times, faint);
      },
      py::keep_alive<0, 1>(), WithoutGil());
}

}  // namespace dgpc::detail
