#include "bindings.hpp"
#include "engine/engine.hpp"
#include "passage/flight.hpp"
#include "passage/surface.hpp"
#include "passage/sweep.hpp"

namespace dgpc::detail {
namespace {

using namespace passage;

struct PassageHandle {
  Reduction reduction;
  int threads;
  Poll poll;
};

struct SurfaceHandle {
  const PassageHandle& passage;
  Surface surface;
};

Matrix rows_from(const Array& array) {
  if (array.ndim() != 2) throw py::value_error("a matrix is needed");
  Matrix rows(array.shape(0), array.shape(1));
  std::copy_n(array.data(), array.size(), rows.data());
  return rows;
}

Array logs_of(const std::vector<Exit>& exits, std::vector<Index> shape) {
  shape.push_back(3);
  Array logs(shape);
  double* out = logs.mutable_data();
  for (const Exit& exit : exits) {
    out = std::ranges::copy(std::array{exit.probability, exit.mean, exit.variance}, out).out;
  }
  return logs;
}

std::pair<Array, std::vector<unsigned>> on_line(const PassageHandle& passage, const Array& sheets,
                                                const Array& shifts, int level) {
  const Reduction& reduction = passage.reduction;
  const Matrix values = rows_from(sheets);
  const Index count = shifts.size();
  const Index width = reduction.equations.absorbing();
  std::vector<Exit> exits(values.rows() * count * width);
  std::vector<unsigned> doubts(values.rows());
  {
    const py::gil_scoped_release release;
    Workers workers(values.rows() > 1 ? passage.threads : 1, passage.poll);
    std::vector<std::optional<Terrain>> terrains(workers.size());
    const Poll nothing;
    workers.run(values.rows(), 3e5 * static_cast<double>(values.rows()), [&](Index k, int thread) {
      if (!terrains[thread]) terrains[thread].emplace(reduction);
      if (thread == 0) workers.poll();
      std::vector<double> starts(shifts.data(), shifts.data() + count);
      for (double& start : starts) start += values[k][reduction.states[0]];
      doubts[k] =
          exits_on_line(reduction, *terrains[thread], {values[k], values[k + 1]}, starts, level,
                        thread == 0 ? passage.poll : nothing, &exits[k * count * width]);
    });
  }
  return {logs_of(exits, {values.rows(), count, width}), doubts};
}

Array in_flight(const PassageHandle& passage, const Array& sheets, int level) {
  const Matrix values = rows_from(sheets);
  const Index width = passage.reduction.equations.absorbing();
  std::vector<Exit> exits(values.rows() * width);
  {
    const py::gil_scoped_release release;
    Workers workers(values.rows() > 1 ? passage.threads : 1, passage.poll);
    const Poll nothing;
    workers.run(values.rows(), 3e5 * static_cast<double>(values.rows()), [&](Index k, int thread) {
      if (thread == 0) workers.poll();
      exits_in_flight(passage.reduction, {values[k], values[k + 1]}, level,
                      thread == 0 ? passage.poll : nothing, &exits[k * width]);
    });
  }
  return logs_of(exits, {values.rows(), width});
}

}  // namespace

void bind_passage(py::module_& module) {
  py::class_<PassageHandle>(module, "Passage")
      .def(py::init([](const Setup& setup) {
             return PassageHandle{Reduction(setup.equations, setup.inputs.time), setup.threads,
                                  setup.poll};
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("states", [](const PassageHandle& p) { return p.reduction.states; })
      .def_property_readonly("read", [](const PassageHandle& p) { return p.reduction.read; })
      .def_property_readonly("timed", [](const PassageHandle& p) { return p.reduction.timed; })
      .def_property_readonly("rough", [](const PassageHandle& p) { return p.reduction.is_rough(); })
      .def("is_steady", [](const PassageHandle& p, double from,
                           double to) { return p.reduction.is_steady(from, to); })
      .def_property_readonly("quiet",
                             [](const PassageHandle& p) {
                               const Equations& equations = p.reduction.equations;
                               return equations.noises.empty() &&
                                      equations.absorbing() == count_of(equations.boundaries);
                             })
      .def("in_flight", &in_flight)
      .def("on_line", &on_line);
  py::class_<SurfaceHandle>(module, "PassageSurface")
      .def(py::init([](const PassageHandle& passage, const std::vector<double>& values,
                       const Array& starts, const std::vector<double>& weights, double negligible) {
             const Matrix rows = rows_from(starts);
             const py::gil_scoped_release release;
             Workers workers(1, passage.poll);
             return SurfaceHandle{
                 passage, Surface(passage.reduction, values, rows, weights, negligible, workers)};
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("at_once", [](const SurfaceHandle& h) { return h.surface.at_once; })
      .def_property_readonly("doubts", [](const SurfaceHandle& h) { return h.surface.doubts(); })
      .def("exits", [](SurfaceHandle& handle, int count, bool cut) {
        std::vector<Exit> exits;
        {
          const py::gil_scoped_release release;
          Workers workers(count > 50 ? handle.passage.threads : 1, handle.passage.poll);
          exits = handle.surface.exits(count, cut, workers);
        }
        return logs_of(exits, {std::ssize(exits)});
      });
}

}  // namespace dgpc::detail
