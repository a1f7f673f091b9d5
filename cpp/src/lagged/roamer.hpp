// Carries sampled paths of a model that does not depend on time over many equal steps.
#pragma once

#include <cstdint>
#include <functional>

#include "engine/engine.hpp"
#include "sampling/walker.hpp"

namespace dgpc::detail::lagged {

struct Stretch {
  double step;
  Index steps;
  std::uint64_t key;  // of the noise
  // Whether each step joins the noise of two, so that the paths follow those of half the step.
  bool is_coarse;
};

class Roamer {
 public:
  // Takes the number of a block of kLanes paths, and its record as in lagged/records.hpp.
  using Reader = std::function<void(Index, const Matrix&)>;

  explicit Roamer(const Setup& setup);

  // `points` has a row for each variable, and whole blocks of columns. With a reader, the first
  // centre.size() variables are recorded after each step, less `centre`. Throws SolverError if a
  // path runs away.
  void move(Matrix& points, const Stretch& stretch, const std::vector<double>& centre = {},
            const Reader& read = {});
  [[nodiscard]] double work() const { return workers_.work(); }

 private:
  double follow(Walker& walker, Index block, const Stretch& stretch,
                const std::vector<double>& centre, Matrix& record, bool may_poll) const;

  Equations equations_;
  Splitting splitting_;
  Workers workers_;
};

}  // namespace dgpc::detail::lagged
