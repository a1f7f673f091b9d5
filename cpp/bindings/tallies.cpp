// What a law knows of boundaries and of watched expressions.
#include "bindings.hpp"
#include "dgpc/errors.hpp"
#include "laws/normal_sums.hpp"
#include "laws/stopped.hpp"

namespace dgpc::detail {
namespace {

// Saved arrays hold finite numbers only, so this stands for a sum that is not one.
constexpr double kNotFinite = 1e308;

const PointLaw* tallied(const LawHandle& law) {
  return dynamic_cast<const PointLaw*>(law.data.get());
}

Array flat_array(const std::vector<double>& values) {
  return Array(std::ssize(values), values.data());
}

Array storable(Matrix table) {
  std::replace_if(
      table.data(), table.data() + table.size(), [](double x) { return !std::isfinite(x); },
      kNotFinite);
  return array_from(table);
}

Matrix restored(const Arrays& arrays, const std::string& name) {
  if (!arrays.contains(name)) return {};
  Matrix table = matrix_from(arrays.at(name));
  std::replace(table.data(), table.data() + table.size(), kNotFinite, HUGE_VAL);
  return table;
}

template <class Method>
void add_to_law(py::module_& module, const char* name, const Method& method) {
  const py::object law = module.attr("Law");
  law.attr(name) = py::cpp_function(method, py::name(name), py::is_method(law));
}

}  // namespace

Arrays arrays_of(const Tally& tally) {
  Arrays arrays;
  if (!tally.fates.empty()) {
    arrays["fates"] = flat_array({tally.fates.begin(), tally.fates.end()});
    arrays["fluxes"] = storable(tally.fluxes);
  }
  if (tally.sums.size() > 0) arrays["sums"] = storable(tally.sums);
  if (tally.losses.size() > 0) arrays["losses"] = storable(tally.losses);
  return arrays;
}

Tally tally_from(const Arrays& arrays) {
  Tally tally{{}, restored(arrays, "fluxes"), restored(arrays, "sums"), restored(arrays, "losses")};
  if (!arrays.contains("fates")) return tally;
  const Array& fates = arrays.at("fates");
  for (Index p = 0; p < fates.size(); ++p) {
    const double fate = fates.data()[p];
    if (!(std::abs(fate) < 1e9) || !is_whole(fate)) throw ModelError("a law has an invalid fate");
    tally.fates.push_back(static_cast<int>(fate));
  }
  return tally;
}

void bind_tallies(py::module_& module) {
  module.def(
      "with_watched",
      [](const LawHandle& law, const Equations& equations, double t) {
        return LawHandle{with_watched(law.data, equations, t)};
      },
      WithoutGil());
  add_to_law(module, "shares", [](const LawHandle& law) {
    return flat_array(tallied(law) == nullptr ? std::vector{1.0} : shares(*tallied(law)));
  });
  add_to_law(module, "fluxes",
             [](const LawHandle& law) { return flat_array(averaged(tally_of(*law.data).fluxes)); });
  add_to_law(module, "losses",
             [](const LawHandle& law) { return array_from(tally_of(*law.data).losses); });
  add_to_law(module, "sums", [](const LawHandle& law) {
    const std::vector<double> sums = averaged(tally_of(*law.data).sums);
    return Array({std::ssize(sums) / Tally::kSums, Index{Tally::kSums}}, sums.data());
  });
  add_to_law(module, "survivors", [](const LawHandle& law) {
    return tally_of(*law.data).fates.empty() ? law : LawHandle{survivors(*tallied(law))};
  });
}

}  // namespace dgpc::detail
