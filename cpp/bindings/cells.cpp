#include "numerics/cells.hpp"

#include "bindings.hpp"

namespace dgpc::detail {

void bind_cells(py::module_& module) {
  module.def("summed_cells", [](const Array& places, const Array& masses, const Array& densities,
                                const Array& doubts, const Array& cuts, const Array& probes) {
    const auto view = [](const Array& array) {
      return std::span<const double>(array.data(), static_cast<std::size_t>(array.size()));
    };
    const auto copy = [](const std::vector<double>& values) {
      return Array(std::ssize(values), values.data());
    };
    const CellSums sums = summed_cells({view(places), view(masses), view(densities), view(doubts)},
                                       view(cuts), view(probes));
    return py::make_tuple(copy(sums.masses), copy(sums.densities), copy(sums.doubts));
  });
}

}  // namespace dgpc::detail
