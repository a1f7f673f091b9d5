#include "lattice/sheets.hpp"

#include <map>
#include <numeric>

#include "cubature/boxes.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

std::vector<bool> motionless(const Equations& equations) {
  std::vector<bool> still(equations.size(), true);
  for (const Component& c : equations.drift) still[c.variable] = false;
  for (const Field& noise : equations.noises) {
    for (const Component& c : noise) still[c.variable] = false;
  }
  return still;
}

// Without the far points that have no part in the moments up to order four.
Cloud trimmed(const PointLaw& law) {
  const Cloud all{law.points(), law.weights()};
  std::vector<double> squares(all.count(), 1.0);
  for (int i = 0; i < law.size(); ++i) {
    const double variance = law.covariance(i, i);
    const double mean = law.mean(i);
    for (Index p = 0; p < all.count() && variance > 0.0; ++p) {
      squares[p] += (all.points[i][p] - mean) * (all.points[i][p] - mean) / variance;
    }
  }
  std::vector<Index> kept;
  for (Index p = 0; p < all.count(); ++p) {
    if (std::abs(all.weights[p]) * squares[p] * squares[p] > 1e-18) kept.push_back(p);
  }
  Cloud cloud;
  cloud.reshape(all.variables(), std::ssize(kept));
  for (Index p = 0; p < cloud.count(); ++p) cloud.place(p, all, kept[p], 1);
  return cloud;
}

// Gauss nodes would look like so many spikes to a lattice, so a scalar law gets even nodes.
Cloud points_for_lattice(const PointLaw& law, const Cubature& method, Workers& workers) {
  Cloud cloud = trimmed(law);
  if (law.size() > 1) return cloud;
  Lattice recombine(method, {0}, workers);
  Resolution resolution;
  Cloud nodes;
  recombine(cloud, Matrix(1, 1), resolution, nodes);
  return nodes.count() < cloud.count() ? nodes : cloud;
}

Cloud starting_cloud(const Inputs& inputs, const std::vector<bool>& still, const Cubature& method,
                     Mover& mover, Workers& workers) {
  Inputs parameters{inputs.offset, {}, inputs.time};
  std::vector<const Source*> others;
  for (const Source& source : inputs.sources) {
    const auto fixed =
        std::ranges::count_if(source.loadings, [&](const Loading& l) { return still[l.variable]; });
    if (source.law->size() == 1 ? fixed > 0 : fixed == std::ssize(source.loadings)) {
      parameters.sources.push_back(source);
    } else {
      others.push_back(&source);
    }
  }
  Cloud cloud = input_rule(parameters, method, {}, mover, workers);
  for (const Source* source : others) {
    const Cloud part = points_for_lattice(points_of(*source), method, workers);
    const double count = static_cast<double>(cloud.count()) * static_cast<double>(part.count());
    require_memory(40 * count * static_cast<double>(cloud.variables() + 1), method.memory_limit,
                   text(count) + " starting points", "raise spacing, or lower cells or degree");
    cloud = tensor(cloud, part, source->loadings);
  }
  return cloud;
}

}  // namespace

std::vector<Sheet> starting_sheets(const Equations& equations, const Inputs& inputs,
                                   const Cubature& method, Mover& mover, Workers& workers) {
  const std::vector<bool> still = motionless(equations);
  const Cloud cloud = starting_cloud(inputs, still, method, mover, workers);
  std::map<std::vector<double>, std::vector<Index>> groups;
  std::vector<double> key;
  for (Index p = 0; p < cloud.count(); ++p) {
    key.clear();
    for (Index i = 0; i < cloud.variables(); ++i) {
      if (still[i]) key.push_back(cloud.points[i][p]);
    }
    groups[key].push_back(p);
  }
  std::vector<Sheet> sheets;
  for (const auto& [values, members] : groups) {
    Sheet sheet;
    sheet.cloud.reshape(cloud.variables(), std::ssize(members));
    for (Index p = 0; p < std::ssize(members); ++p) sheet.cloud.place(p, cloud, members[p], 1);
    sheet.mass = std::reduce(sheet.cloud.weights.begin(), sheet.cloud.weights.end());
    if (!(sheet.mass > 0.0)) continue;
    scale(sheet.cloud.weights.data(), 1 / sheet.mass, sheet.cloud.count());
    sheets.push_back(std::move(sheet));
  }
  return sheets;
}

std::vector<bool> varying(const Equations& equations, const std::vector<Sheet>& sheets) {
  std::vector<bool> varies(equations.size());
  for (const Sheet& sheet : sheets) {
    for (int i = 0; i < equations.size(); ++i) {
      const auto [low, high] = kernels().range(sheet.cloud.points[i], sheet.cloud.count());
      if (low < high) varies[i] = true;
    }
  }
  return spread_randomness(equations, varies);
}

}  // namespace dgpc::detail
