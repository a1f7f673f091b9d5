// Conversions shared by the parts of the Python module.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "graph/equations.hpp"
#include "laws/law_data.hpp"
#include "laws/tally.hpp"

namespace dgpc::detail {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Arrays = std::map<std::string, Array>;
using Tape = std::vector<std::tuple<std::string, int, int, double>>;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

struct LawHandle {
  LawPointer data;
};

// The node of each step of the tape.
std::vector<int> replay(const Tape& tape, const std::vector<std::string>& names, Graph& graph);

// From a `System`.
Equations to_equations(const py::object& system);

// The functions that `Law.arrays` and `Law.from_arrays` use for a tally.
Arrays arrays_of(const Tally& tally);
Tally tally_from(const Arrays& arrays);

Matrix matrix_from(const Array& array);
Array array_from(const Matrix& matrix);

// Copies one setting of a method, unless it is None.
template <class Field>
void read(const py::object& from, const char* name, Field& field) {
  const py::object value = from.attr(name);
  if (!value.is_none()) field = value.cast<Field>();
}

void bind_tape(py::module_& module);
void bind_laws(py::module_& module);
void bind_engines(py::module_& module);
void bind_sampling(py::module_& module);
void bind_closure(py::module_& module);
void bind_grid(py::module_& module);
void bind_passage(py::module_& module);
void bind_lagged(py::module_& module);
void bind_cells(py::module_& module);
void bind_tallies(py::module_& module);

}  // namespace dgpc::detail
