#include "bindings.hpp"
#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

void translate(std::exception_ptr error) {  // NOLINT(performance-unnecessary-value-param)
  const auto raise = [](const char* name, const std::exception& cause) {
    py::set_error(py::module_::import("dgpc._base.errors").attr(name), cause.what());
  };
  try {
    if (error) std::rethrow_exception(error);
  } catch (const ModelError& cause) {
    raise("ModelError", cause);
  } catch (const SolverError& cause) {
    raise("SolverError", cause);
  }
}

}  // namespace

}  // namespace dgpc::detail

PYBIND11_MODULE(_core, module) {
  pybind11::register_local_exception_translator(dgpc::detail::translate);
  dgpc::detail::bind_laws(module);
  dgpc::detail::bind_engines(module);
  dgpc::detail::bind_sampling(module);
  dgpc::detail::bind_closure(module);
  dgpc::detail::bind_grid(module);
  dgpc::detail::bind_passage(module);
  dgpc::detail::bind_lagged(module);
  dgpc::detail::bind_cells(module);
  dgpc::detail::bind_tallies(module);
  module.def("simd_level", [] { return dgpc::detail::kernels().name; });
}
