#include "bindings.hpp"

namespace dgpc::detail {

void bind_passage(py::module_& /*module*/) {}

}  // namespace dgpc::detail
