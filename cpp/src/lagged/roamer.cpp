#include "lagged/roamer.hpp"

#include <numbers>
#include <numeric>

#include "sampling/normals.hpp"

namespace dgpc::detail::lagged {

Roamer::Roamer(const Setup& setup)
    : equations_(tidied(setup.equations)),
      splitting_(equations_),
      workers_(setup.threads, setup.poll) {}

void Roamer::move(Matrix& points, const Stretch& stretch, const std::vector<double>& centre,
                  const Reader& read) {
  if (points.rows() != equations_.size() || points.columns() % kLanes != 0 ||
      std::ssize(centre) > points.rows()) {
    throw ModelError("the paths do not fit the model");
  }
  const Index blocks = points.columns() / kLanes;
  std::vector<Matrix> records(workers_.size());
  std::vector<double> work(blocks);
  const auto least = static_cast<double>(points.size() * stretch.steps);
  workers_.run(blocks, least, [&](Index block, int thread) {
    Walker walker(equations_, splitting_, stretch.is_coarse ? 0 : 1);
    for (Index i = 0; i < points.rows(); ++i) {
      std::copy_n(points[i] + block * kLanes, kLanes, walker.block()[i]);
    }
    records[thread].reshape(stretch.steps, std::ssize(centre) * kLanes);
    work[block] = follow(walker, block, stretch, centre, records[thread], thread == 0);
    for (Index i = 0; i < points.rows(); ++i) {
      std::copy_n(walker.block()[i], kLanes, points[i] + block * kLanes);
    }
    if (read) read(block, records[thread]);
  });
  workers_.charge(std::accumulate(work.begin(), work.end(), 0.0));
}

double Roamer::follow(Walker& walker, Index block, const Stretch& stretch,
                      const std::vector<double>& centre, Matrix& record, bool may_poll) const {
  const std::uint64_t key = hashed(stretch.key, block);
  std::array<std::uint64_t, kLanes / kNormalsPerKey> keys{};
  for (std::size_t k = 0; k < keys.size(); ++k) keys[k] = hashed(key, k);
  const Index noises = walker.noises();
  Matrix normals(noises + 1, kLanes);
  double work = 0.0;
  double next_look = 0.0;
  walker.begin(0.0);
  for (Index s = 0; s < stretch.steps; ++s) {
    for (Index j = 0; j < noises; ++j) {
      fill_normals(keys.data(), (stretch.is_coarse ? 2 * s : s) * noises + j, normals[j]);
      if (!stretch.is_coarse) continue;
      fill_normals(keys.data(), (2 * s + 1) * noises + j, normals[noises]);
      kernels().combine(normals[j], normals[j], 1.0, normals[noises], kLanes);
      scale(normals[j], 1 / std::numbers::sqrt2, kLanes);
    }
    const bool backwards = hashed(~key, s) % 2 == 0;
    walker.step(static_cast<double>(s) * stretch.step, stretch.step, normals.data(), backwards);
    const bool is_last = s + 1 == stretch.steps;
    if (is_last || !centre.empty()) walker.settle();
    for (Index i = 0; i < std::ssize(centre); ++i) {
      for (Index p = 0; p < kLanes; ++p)
        record[s][i * kLanes + p] = walker.block()[i][p] - centre[i];
    }
    work += walker.take_work();
    if (work < next_look && !is_last) continue;
    next_look = work + 1e6;
    if (may_poll) workers_.poll();
    if (const int lost = walker.runaway(); lost >= 0) {
      throw SolverError("sampled paths of " + equations_.names[lost] + " run away");
    }
  }
  return work;
}

}  // namespace dgpc::detail::lagged
