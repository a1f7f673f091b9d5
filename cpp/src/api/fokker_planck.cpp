#include "dgpc/fokker_planck.hpp"

#include "api/access.hpp"
#include "grid/grid_engine.hpp"
#include "numerics/checks.hpp"

namespace dgpc {

std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const FokkerPlanck& method) {
  const auto engine = detail::make_grid_engine(detail::Access::setup(model, 1), method, times);
  std::vector<Law> laws;
  for (const double t : times) {
    if (!(t >= engine->time())) {
      throw ModelError("the output time " + detail::text(t) + " comes after " +
                       detail::text(engine->time()) + ", but times must increase from 0");
    }
    if (t > engine->time()) engine->advance(t);
    laws.push_back(detail::Access::law(*engine));
  }
  return laws;
}

}  // namespace dgpc
