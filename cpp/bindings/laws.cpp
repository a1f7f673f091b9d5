#include <map>
#include <optional>

#include "bindings.hpp"
#include "laws/chaos_law.hpp"
#include "laws/point_law.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

using Arrays = std::map<std::string, Array>;

Matrix to_matrix(const Array& array) {
  if (array.ndim() != 2) throw ModelError("a law's table must have two dimensions");
  Matrix matrix(array.shape(0), array.shape(1));
  std::copy_n(array.data(), matrix.size(), matrix.data());
  return matrix;
}

Array to_array(const Matrix& matrix) {
  return Array({matrix.rows(), matrix.columns()}, matrix.data());
}

template <class Values>
Array to_vector(const Values& values) {
  return Array(std::ssize(values), values.data());
}

LawHandle from_points(const Array& points, const Array& weights) {
  return {std::make_shared<const PointLaw>(
      to_matrix(points), Buffer(weights.data(), weights.data() + weights.size()))};
}

Arrays to_arrays(const LawHandle& law) {
  if (const auto* points = dynamic_cast<const PointLaw*>(law.data.get())) {
    return {{"points", to_array(points->points())}, {"weights", to_vector(points->weights())}};
  }
  const auto& chaos = dynamic_cast<const ChaosLaw&>(*law.data);
  return {{"coefficients", to_array(chaos.coefficients())},
          {"jacobi", to_array(chaos.basis().jacobi)},
          {"recipe", to_array(chaos.basis().recipe())}};
}

LawHandle from_arrays(const Arrays& arrays) {
  const auto get = [&](const std::string& name) -> const Array& {
    if (!arrays.contains(name)) throw ModelError("a law lacks its table '" + name + "'");
    return arrays.at(name);
  };
  if (arrays.contains("points")) return from_points(get("points"), get("weights"));
  StateBasis basis = StateBasis::from_recipe(to_matrix(get("recipe")), to_matrix(get("jacobi")));
  Matrix coefficients = to_matrix(get("coefficients"));
  if (coefficients.columns() != basis.size() ||
      !all_finite(coefficients.data(), coefficients.size())) {
    throw ModelError("a law needs a finite coefficient for each of its polynomials");
  }
  return {std::make_shared<const ChaosLaw>(std::move(coefficients), std::move(basis))};
}

template <class Statistic>
Array each_variable(const LawHandle& law, const Statistic& statistic) {
  std::vector<double> values(law.data->size());
  for (int i = 0; i < law.data->size(); ++i) values[i] = statistic(*law.data, i);
  return to_vector(values);
}

Array covariance(const LawHandle& law) {
  const int n = law.data->size();
  Matrix matrix(n, n);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j <= i; ++j) matrix[i][j] = matrix[j][i] = law.data->covariance(i, j);
  }
  return to_array(matrix);
}

std::pair<Array, Array> rule(const LawHandle& law, const Tape& tape, double t, int nodes) {
  require_between("the number of nodes", nodes, 1, 1e9);
  require_between("the length of the tape", count_of(tape), 1, 1e9);
  Rule result;
  {
    const py::gil_scoped_release release;
    std::vector<std::string> names(law.data->size());
    for (int i = 0; i < law.data->size(); ++i) names[i] = std::to_string(i);
    Graph graph;
    const int node = replay(tape, names, graph).back();
    result = law.data->rule(graph, node, t, nodes);
  }
  return {to_vector(result.nodes), to_vector(result.weights)};
}

}  // namespace

void bind_laws(py::module_& module) {
  using Factors = const std::vector<int>&;
  py::class_<LawHandle>(module, "Law")
      .def_static("from_points", &from_points, py::arg("points"), py::arg("weights"))
      .def_static("from_arrays", &from_arrays)
      .def("arrays", &to_arrays)
      .def(py::pickle(&to_arrays, &from_arrays))
      .def_property_readonly("size", [](const LawHandle& law) { return law.data->size(); })
      .def_property_readonly("degree",
                             [](const LawHandle& law) -> std::optional<int> {
                               const auto* chaos = dynamic_cast<const ChaosLaw*>(law.data.get());
                               if (chaos == nullptr) return std::nullopt;
                               return chaos->basis().degree.back();
                             })
      .def("means",
           [](const LawHandle& law) {
             return each_variable(law, [](const LawData& d, int i) { return d.mean(i); });
           })
      .def("variances",
           [](const LawHandle& law) {
             return each_variable(law, [](const LawData& d, int i) { return d.covariance(i, i); });
           })
      .def("covariance", &covariance)
      .def("moment", [](const LawHandle& law, Factors f) { return raw_moment(*law.data, f); })
      .def("cumulant", [](const LawHandle& law, Factors f) { return cumulant(*law.data, f); })
      .def("rule", &rule, py::arg("tape"), py::arg("t"), py::arg("nodes"))
      .def("explained_variance", [](const LawHandle& law, int variable, int given, int degree) {
        for (const int i : {variable, given}) {
          require_between("the variable", i, 0, law.data->size() - 1);
        }
        require_between("the degree", degree, 0, 1e9);
        return law.data->explained_variance(variable, given, degree);
      });
}

}  // namespace dgpc::detail
