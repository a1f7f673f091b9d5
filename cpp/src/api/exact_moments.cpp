#include "dgpc/exact_moments.hpp"

#include "api/access.hpp"
#include "closure/closure.hpp"
#include "numerics/checks.hpp"

namespace dgpc {

std::vector<Law> solve(const Model& model, const std::vector<double>& times,
                       const ExactMoments& method, int threads) {
  const auto engine =
      detail::make_engine(detail::Access::unbounded_setup(model, threads, "ExactMoments"), method);
  std::vector<Law> laws;
  for (const double t : times) {
    if (!(t >= engine->time())) {
      throw ModelError("the output time " + detail::text(t) + " comes after " +
                       detail::text(engine->time()) + ", but times must increase from 0");
    }
    engine->advance(t);
    laws.push_back(detail::Access::law(*engine));
  }
  return laws;
}

}  // namespace dgpc
