#include "bindings.hpp"
#include "engine/tame.hpp"
#include "lagged/chain.hpp"
#include "lagged/records.hpp"
#include "lagged/reduction.hpp"
#include "lagged/response.hpp"
#include "lagged/roamer.hpp"
#include "lagged/terms.hpp"

namespace dgpc::detail {
namespace lagged {
namespace {

using Numbers = std::vector<double>;

Matrix from_rows(const Array& array) {
  if (array.ndim() != 2) throw ModelError("a matrix must have two axes");
  Matrix matrix(array.shape(0), array.shape(1));
  std::copy_n(array.data(), matrix.size(), matrix.data());
  return matrix;
}

Array to_rows(const Matrix& matrix) {
  return Array({matrix.rows(), matrix.columns()}, matrix.data());
}

template <class Container>
Array to_list(const Container& values) {
  return Array(std::ssize(values), values.data());
}

template <class Task>
auto unlocked(const Task& task) {
  const py::gil_scoped_release release;
  return task();
}

void bind_linear(py::module_& module) {
  py::class_<Terms>(module, "Terms")
      .def(py::init<const Equations&, int>())
      .def_property_readonly("is_affine", &Terms::is_affine)
      .def_property_readonly("velocities", &Terms::velocities)
      .def("drift", [](const Terms& t, const Array& x) { return to_rows(t.drift(from_rows(x))); })
      .def("slopes", [](const Terms& t, const Numbers& x) { return to_rows(t.slopes(x)); });
  module.def("relaxed",
             [](const Setup& setup, const Array& a, const Array& b, const Numbers& lags) {
               const std::array given{from_rows(a), from_rows(b)};
               return to_rows(unlocked([&] {
                 Workers workers(setup.threads, setup.poll);
                 return relaxed(given[0], given[1], lags, workers);
               }));
             });
  module.def("stabilised", [](const Setup& setup, const Array& a) {
    const Matrix given = from_rows(a);
    return to_rows(unlocked([&] {
      Workers workers(setup.threads, setup.poll);
      return stabilised(given, workers);
    }));
  });
  module.def("powers", [](const Setup& setup, const Array& a, const Array& b, const Array& form,
                          const Numbers& omega) {
    const std::array given{from_rows(a), from_rows(b), from_rows(form)};
    return to_rows(unlocked([&] {
      Workers workers(setup.threads, setup.poll);
      return powers(given[0], given[1], given[2], omega, workers);
    }));
  });
  module.def("source_rule", [](const LawHandle& law, int nodes) {
    const Rule rule = tame_rule({law.data, {}}, nodes);
    return std::pair(to_list(rule.nodes), to_list(rule.weights));
  });
}

void bind_grids(py::module_& module) {
  py::class_<Chain>(module, "Chain")
      .def(py::init([](const Setup& setup, Numbers places, Numbers weights, double leak) {
             return std::make_unique<Chain>(setup, Rule{std::move(places), std::move(weights)},
                                            leak);
           }),
           py::keep_alive<1, 2>())
      .def("cut", &Chain::cut, WithoutGil())
      .def("law",
           [](const Chain& c) {
             return std::pair(to_list(c.law().nodes), to_list(c.law().weights));
           })
      .def_property_readonly("links", &Chain::links)
      .def("covariance", &Chain::covariance, WithoutGil())
      .def("spectrum", &Chain::spectrum, WithoutGil());
  py::class_<Reduction>(module, "Reduction")
      .def(py::init([](const Setup& setup, const std::array<Numbers, 2>& nodes,
                       const std::array<std::array<int, 2>, 2>& edges, const Array& fields) {
             const auto axis = [&](int k) {
               return Axis{nodes[k],
                           {static_cast<Edge>(edges[k][0]), static_cast<Edge>(edges[k][1])}};
             };
             const Matrix rows = from_rows(fields);
             return unlocked([&] {
               return std::make_unique<Reduction>(setup, std::array{axis(0), axis(1)}, rows);
             });
           }),
           py::keep_alive<1, 2>())
      .def("weights", [](const Reduction& r) { return to_list(r.weights()); })
      .def_property_readonly("unsettled", &Reduction::unsettled)
      .def("begin", &Reduction::begin, WithoutGil())
      .def("add_pole", &Reduction::add_pole, WithoutGil())
      .def("extend", &Reduction::extend, WithoutGil())
      .def("reduced", [](Reduction& r, int state) {
        const Reduced small = unlocked([&] { return r.reduced(state); });
        return std::tuple(to_rows(small.generator), to_rows(small.outputs), to_rows(small.form),
                          small.length);
      });
}

// The last points, then for each block the means of its record and the `count` numbers of `sum`.
template <class Sum>
std::tuple<Array, Array, Array> recorded(Roamer& roamer, const Array& start, const Stretch& stretch,
                                         const Numbers& centre, Index count, const Sum& sum) {
  Matrix points = from_rows(start);
  Matrix means(points.columns() / kLanes, std::ssize(centre));
  Matrix sums(means.rows(), count);
  unlocked([&] {
    roamer.move(points, stretch, centre, [&](Index block, const Matrix& record) {
      mean_values(record, means[block]);
      sum(record, sums[block]);
    });
  });
  return {to_rows(points), to_rows(means), to_rows(sums)};
}

void bind_roamer(py::module_& module) {
  py::class_<Stretch>(module, "Stretch").def(py::init<double, Index, std::uint64_t, bool>());
  py::class_<Roamer>(module, "Roamer")
      .def(py::init<const Setup&>(), py::keep_alive<1, 2>())
      .def_property_readonly("work", &Roamer::work)
      .def("move",
           [](Roamer& roamer, const Array& start, const Stretch& stretch) {
             Matrix points = from_rows(start);
             unlocked([&] { roamer.move(points, stretch); });
             return to_rows(points);
           })
      .def("products",
           [](Roamer& roamer, const Array& start, const Stretch& stretch, const Numbers& centre,
              const Numbers& lags, Index stride) {
             const Index count = std::ssize(lags) * std::ssize(centre) * std::ssize(centre);
             return recorded(
                 roamer, start, stretch, centre, count,
                 [&](const Matrix& x, double* out) { mean_products(x, lags, stride, out); });
           })
      .def("periodograms", [](Roamer& roamer, const Array& start, const Stretch& stretch,
                              const Numbers& centre, const Numbers& taper) {
        const Index count = (stretch.steps / 2 + 1) * std::ssize(centre);
        return recorded(roamer, start, stretch, centre, count,
                        [&](const Matrix& x, double* out) { mean_periodograms(x, taper, out); });
      });
}

}  // namespace
}  // namespace lagged

void bind_lagged(py::module_& module) {
  lagged::bind_linear(module);
  lagged::bind_grids(module);
  lagged::bind_roamer(module);
}

}  // namespace dgpc::detail
