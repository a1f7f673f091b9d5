#include <map>
#include <optional>

#include "bindings.hpp"
#include "engine/tame.hpp"
#include "laws/chaos_law.hpp"
#include "laws/conditional_mean.hpp"
#include "laws/moment_tables.hpp"
#include "laws/point_law.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

template <class Values>
Array to_vector(const Values& values) {
  return Array(std::ssize(values), values.data());
}

LawHandle tallied_points(const Array& points, const Array& weights, Tally tally) {
  return {std::make_shared<const PointLaw>(matrix_from(points),
                                           Buffer(weights.data(), weights.data() + weights.size()),
                                           std::move(tally))};
}

LawHandle from_points(const Array& points, const Array& weights) {
  return tallied_points(points, weights, {});
}

const MomentLaw* as_moments(const LawHandle& law) {
  return dynamic_cast<const MomentLaw*>(law.data.get());
}

Arrays to_arrays(const LawHandle& law) {
  if (const MomentLaw* moments = as_moments(law)) {
    Arrays arrays;
    for (const auto& [name, table] : to_tables(*moments)) arrays[name] = array_from(table);
    return arrays;
  }
  if (const auto* points = dynamic_cast<const PointLaw*>(law.data.get())) {
    Arrays arrays = arrays_of(points->tally());
    arrays["points"] = array_from(points->points());
    arrays["weights"] = to_vector(points->weights());
    return arrays;
  }
  const auto& chaos = dynamic_cast<const ChaosLaw&>(*law.data);
  return {{"coefficients", array_from(chaos.coefficients())},
          {"jacobi", array_from(chaos.basis().jacobi)},
          {"recipe", array_from(chaos.basis().recipe())}};
}

LawHandle from_arrays(const Arrays& arrays) {
  const auto get = [&](const std::string& name) -> const Array& {
    if (!arrays.contains(name)) throw ModelError("a law lacks its table '" + name + "'");
    return arrays.at(name);
  };
  if (arrays.contains("points")) {
    return tallied_points(get("points"), get("weights"), tally_from(arrays));
  }
  if (arrays.contains("moments")) {
    NamedTables tables;
    for (const auto& [name, array] : arrays) tables[name] = matrix_from(array);
    return {moment_law_from(tables)};
  }
  StateBasis basis =
      StateBasis::from_recipe(matrix_from(get("recipe")), matrix_from(get("jacobi")));
  Matrix coefficients = matrix_from(get("coefficients"));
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
  return array_from(matrix);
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

void require_variables(const LawHandle& law, const Factors& variables) {
  for (const int i : variables) require_between("the variable", i, 0, law.data->size() - 1);
}

LawHandle spread(const LawHandle& law, const Factors& variables, double budget) {
  require_variables(law, variables);
  if (as_moments(law) == nullptr) return law;
  return {std::make_shared<const PointLaw>(as_moments(law)->spread(variables, budget))};
}

// The rows are Projection::explained and Projection::chance. Missing levels repeat the last.
Array explained_variances(const LawHandle& law, int variable, int given) {
  require_variables(law, {variable, given});
  const auto* points = dynamic_cast<const PointLaw*>(law.data.get());
  const MomentLaw* moments = as_moments(law);
  if (moments != nullptr && !moments->layout().on_axis[given] &&
      moments->layout().place[given] < 0) {
    points = &moments->centres();
  }
  std::vector<Projection> levels;
  if (points != nullptr) {
    Buffer x(points->points()[given], points->points()[given] + points->count());
    const Taming taming = SortedLaw(x.data(), points->weights().data(), points->count()).taming;
    for (double& value : x) value = taming.tame(value);
    levels = projections(*points, variable, x);
  } else {
    for (const int degree : kProjectionDegrees) {
      levels.push_back({law.data->explained_variance(variable, given, degree), 0.0});
      if (moments != nullptr) break;
    }
  }
  levels.resize(kProjectionLevels, Projection(levels.back()));
  Matrix table(2, kProjectionLevels);
  for (int k = 0; k < kProjectionLevels; ++k) {
    table[0][k] = levels[k].explained;
    table[1][k] = levels[k].chance;
  }
  return array_from(table);
}

}  // namespace

Matrix matrix_from(const Array& array) {
  if (array.ndim() != 2) throw ModelError("a law's table must have two dimensions");
  Matrix matrix(array.shape(0), array.shape(1));
  std::copy_n(array.data(), matrix.size(), matrix.data());
  return matrix;
}

Array array_from(const Matrix& matrix) {
  return Array({matrix.rows(), matrix.columns()}, matrix.data());
}

void bind_laws(py::module_& module) {
  py::class_<LawHandle>(module, "Law")
      .def_static("from_points", &from_points, py::arg("points"), py::arg("weights"))
      .def_static("from_arrays", &from_arrays)
      .def("arrays", &to_arrays)
      .def(py::pickle(&to_arrays, &from_arrays))
      .def_property_readonly("size", [](const LawHandle& law) { return law.data->size(); })
      .def_property_readonly("degree",
                             [](const LawHandle& law) -> std::optional<int> {
                               const auto* chaos = dynamic_cast<const ChaosLaw*>(law.data.get());
                               if (as_moments(law) != nullptr) return 0;
                               if (chaos == nullptr) return std::nullopt;
                               return chaos->basis().degree.back();
                             })
      .def_property_readonly("order",
                             [](const LawHandle& law) -> std::optional<int> {
                               if (as_moments(law) == nullptr) return std::nullopt;
                               const MomentLayout& layout = as_moments(law)->layout();
                               return layout.gaussian ? LawData::kHighestOrder : layout.order;
                             })
      .def_property_readonly("twin",
                             [](const LawHandle& law) -> std::optional<LawHandle> {
                               if (as_moments(law) == nullptr || !as_moments(law)->twin())
                                 return std::nullopt;
                               return LawHandle{as_moments(law)->twin()};
                             })
      .def("spread", &spread)
      .def("central_moment",
           [](const LawHandle& law, Factors factors) {
             require_variables(law, factors);
             require_between("the order", count_of(factors), 2, LawData::kHighestOrder);
             std::ranges::sort(factors);
             return law.data->central_moment(factors);
           })
      .def("explained_variances", &explained_variances)
      .def("means",
           [](const LawHandle& law) {
             return each_variable(law, [](const LawData& d, int i) { return d.mean(i); });
           })
      .def("variances",
           [](const LawHandle& law) {
             return each_variable(law, [](const LawData& d, int i) { return d.covariance(i, i); });
           })
      .def("covariance", &covariance)
      .def("moment",
           [](const LawHandle& law, const Factors& f) { return raw_moment(*law.data, f); })
      .def("cumulant",
           [](const LawHandle& law, const Factors& f) { return cumulant(*law.data, f); })
      .def("rule", &rule, py::arg("tape"), py::arg("t"), py::arg("nodes"))
      .def("explained_variance", [](const LawHandle& law, int variable, int given, int degree) {
        require_variables(law, {variable, given});
        require_between("the degree", degree, 0, 1e9);
        return law.data->explained_variance(variable, given, degree);
      });
}

}  // namespace dgpc::detail
