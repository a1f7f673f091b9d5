#include "chaos/galerkin_limits.hpp"

#include "chaos/restart.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {

Galerkin validated(const Galerkin& method) {
  require_between("noise_modes", method.noise_modes, 1, 4096);
  require_between("noise_degree", method.noise_degree, 1, 32);
  require_between("state_degree", method.state_degree, 1, 60);
  require_between("total_degree", method.total_degree, 0, 100);
  for (const int limit : method.mode_degrees) require_between("a mode degree", limit, 1, 100);
  for (const int limit : method.direction_degrees) {
    require_between("a direction degree", limit, 1, 100);
  }
  require_between("components", method.components, 0, 1e6);
  require_between("compression_tol", method.compression_tol, 0, 0.5);
  require_between("substeps", method.substeps, 0, 1e6);
  require_positive("courant", method.courant);
  if (method.time_order != 2 && method.time_order != 4) {
    throw ModelError("time_order is " + text(method.time_order) + ", but it must be 2 or 4");
  }
  return method;
}

int noise_degree(const Galerkin& method) {
  return method.total_degree > 0 ? std::min(method.noise_degree, method.total_degree)
                                 : method.noise_degree;
}

std::vector<int> mode_limits(const Galerkin& method, int noises) {
  std::vector<int> limits;
  for (int k = 0; k < std::min(count_of(method.mode_degrees), method.noise_modes); ++k) {
    limits.insert(limits.end(), noises, method.mode_degrees[k]);
  }
  return limits;
}

void require_room(const Galerkin& method, const GalerkinSize& size) {
  const int modes = size.noises * method.noise_modes;
  const int top = top_degree(method);
  const std::vector<int> limits = mode_limits(method, size.noises);
  const auto width = [&](int degree) {
    const int left = method.total_degree > 0 ? std::min(top, method.total_degree - degree) : top;
    return MultiIndexSet::count(size.directions, left, method.direction_degrees);
  };
  const double r = width(0);
  double terms = 0.0;
  double length = 0.0;
  double prepared = 0.0;
  for (int degree = 0; degree <= noise_degree(method); ++degree) {
    const double added = MultiIndexSet::count(modes, degree, limits) - terms;
    terms += added;
    length += added * width(degree);
    prepared += added * width((degree + 1) / 2) * r;
  }
  // Hermite triples correspond to three multi-indices whose sums in pairs are in the set.
  std::vector<int> triple_limits;
  for (const int limit : limits) triple_limits.insert(triple_limits.end(), 3, 3 * limit / 2);
  const double triples =
      MultiIndexSet::count(3 * modes, 3 * noise_degree(method) / 2, triple_limits);
  double values = r * r * (r + 2 * size.directions) + size.bank * prepared +
                  (size.expansions + 4 * r) * length + 3 * triples;
  if (method.restart == Restart::moments) {
    values += 2 * r * r * r + MultiIndexSet::count(size.directions, 3 * top) * (length + 30);
  }
  require_memory(8 * values, method.memory_limit,
                 text(r) + " polynomials in " + text(size.directions) + " directions and " +
                     text(terms) + " noise terms",
                 "lower state_degree, noise_degree or noise_modes, set total_degree or components");
}

}  // namespace dgpc::detail
