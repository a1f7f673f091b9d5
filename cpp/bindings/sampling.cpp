#include "bindings.hpp"
#include "laws/stopped.hpp"
#include "numerics/checks.hpp"
#include "sampling/grading.hpp"
#include "sampling/groups.hpp"
#include "sampling/paths.hpp"
#include "sampling/quasi.hpp"
#include "sampling/scouts.hpp"

namespace dgpc::detail {
namespace {

using Times = const std::vector<double>&;

Array as_array(const Matrix& matrix) {
  return Array({matrix.rows(), matrix.columns()}, matrix.data());
}

const PointLaw& paths_of(const LawHandle& law) { return points_of({law.data, {}}); }

std::unique_ptr<Engine> make_quasi(const Setup& setup, const py::object& from, Times mesh,
                                   Times times) {
  Sampling sampling;
  if (py::hasattr(from, "is_plain")) read(from, "is_plain", sampling.is_plain);
  if (py::hasattr(from, "kept_bytes")) {
    read(from, "kept_bytes", sampling.kept_bytes);
    read(from, "mirrored", sampling.mirrored);
  }
  read(from, "continuous", sampling.continuous);
  QuasiMonteCarlo method;
  read(from, "paths", method.paths);
  read(from, "seed", method.seed);
  read(from, "halvings", method.halvings);
  read(from, "directions", method.directions);
  if (!sampling.is_plain) {
    read(from, "implicit", method.implicit);
    read(from, "substep", method.substep);
    read(from, "zooms", method.zooms);
  }
  read(from, "memory_limit", method.memory_limit);
  const py::gil_scoped_release release;
  return make_engine(setup, method, mesh, times, sampling);
}

Array tails(const LawHandle& law) {
  Matrix table(2, law.data->size());
  for (int i = 0; i < law.data->size(); ++i) {
    const Tail tail = tail_of(paths_of(law), i);
    table[0][i] = tail.largest;
    table[1][i] = tail.index;
  }
  return as_array(table);
}

std::pair<std::vector<Array>, std::vector<double>> scouts(const Setup& setup, Times mesh,
                                                          Times times, Index paths, double heat,
                                                          double most_work, double substep,
                                                          const std::vector<int>& zooms,
                                                          double bridge_heat) {
  Scouting found;
  {
    const py::gil_scoped_release release;
    found = scout(setup, mesh, times, paths, heat, most_work, {substep, zooms, bridge_heat});
  }
  std::vector<Array> places;
  std::ranges::transform(found.places, std::back_inserter(places), as_array);
  return {places, found.absorbed};
}

std::array<Array, 3> group_tallies(const LawHandle& law, Index groups) {
  const PointLaw& paths = paths_of(law);
  const Tally& tally = paths.tally();
  return {as_array(tally.fates.empty() ? Matrix() : group_fates(paths, groups)),
          as_array(tally.fluxes), as_array(tally.sums)};
}

LawHandle with_fluxes(const LawHandle& law, const Array& fluxes) {
  Tally tally = paths_of(law).tally();
  tally.fluxes = matrix_from(fluxes);
  tally.losses = {};
  return {with_tally(paths_of(law), std::move(tally))};
}

}  // namespace

void bind_sampling(py::module_& module) {
  module.def("sampler", &make_sampler, py::keep_alive<0, 1>(), WithoutGil());
  module.def("quasi_sampler", &make_quasi, py::keep_alive<0, 1>());
  module.def("graded_mesh", &graded_mesh, WithoutGil());
  module.def("group_of", [](const LawHandle& law, Index group, Index groups) {
    return LawHandle{group_of(paths_of(law), group, groups)};
  });
  module.def("group_moments", [](const LawHandle& law, Index groups) {
    return as_array(group_moments(paths_of(law), groups));
  });
  module.def("group_tallies", &group_tallies);
  module.def("with_fluxes", &with_fluxes);
  module.def("mass_beyond", [](const LawHandle& law, int variable, double mark) {
    require_between("the variable", variable, 0, law.data->size() - 1);
    return mass_beyond(paths_of(law), variable, mark);
  });
  module.attr("Law").attr("count") =
      py::module_::import("builtins").attr("property")(py::cpp_function([](const LawHandle& law) {
        return paths_of(law).count();
      }));
  module.def("tails", &tails);
  module.def("scouts", &scouts, py::arg("setup"), py::arg("mesh"), py::arg("times"),
             py::arg("paths"), py::arg("heat"), py::arg("most_work"), py::arg("substep") = 0.0,
             py::arg("zooms") = std::vector<int>(), py::arg("bridge_heat") = 1.0);
  module.def("kink_sides", [](const Setup& setup, const LawHandle& law, double t) {
    return as_array(kink_sides(setup, *law.data, t));
  });
}

}  // namespace dgpc::detail
