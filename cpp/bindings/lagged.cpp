#include "bindings.hpp"

namespace dgpc::detail {

void bind_lagged(py::module_& /*module*/) {}

}  // namespace dgpc::detail
