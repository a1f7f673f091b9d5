#include "bindings.hpp"

namespace dgpc::detail {

void bind_plane(py::module_& /*module*/) {}

}  // namespace dgpc::detail
