#include "sampling/leading.hpp"

#include <array>

#include "graph/derivative.hpp"
#include "motion/implicit_step.hpp"
#include "numerics/eigenproblem.hpp"
#include "sampling/aims.hpp"
#include "sampling/normals.hpp"
#include "sampling/rotation.hpp"

namespace dgpc::detail {
namespace {

// With more states and increments along a path than this, the trial paths take over 100 MB.
constexpr Index kMostStored = 200'000;
constexpr double kMostAdjointSteps = 200;

// The non-zero entries of a field's Jacobian.
struct Jacobian {
  Jacobian(Equations& equations, const Field& field) {
    const std::vector<Field> rows = gradients(equations.graph, nodes_of(field));
    for (std::size_t c = 0; c < field.size(); ++c) {
      for (const auto& [variable, node] : rows[c]) {
        places.emplace_back(field[c].variable, variable);
        nodes.push_back(node);
      }
    }
  }
  std::vector<std::pair<int, int>> places;
  std::vector<int> nodes;
};

class Adjoint {
 public:
  Adjoint(Equations& equations, const Splitting& splitting)
      : equations_(equations),
        jacobians_(all_jacobians(equations, splitting)),
        evaluate_(equations.graph, equations.size(), roots(splitting)),
        value(equations.size(), kLanes),
        term_(value),
        next_(value) {}

  // Goes back over one step of the paths, which were at `points` and had these `normals`. The
  // gradients with respect to the normals take their place.
  void step_back(const double* points, double t, double h, double* normals, Workers& workers) {
    const double* rates = evaluate_(points, kLanes, t + h / 2);
    const double* entries = rates + kLanes;
    double fastest = 0.0;
    for (Index p = 0; p < kLanes; ++p) fastest += rates[p] < kClampedRate ? rates[p] / kLanes : 0.0;
    const double steps = std::clamp(std::ceil(h * fastest / 2), 1.0, kMostAdjointSteps);
    std::array<double, kLanes> spans{};  // shorter for a path that these steps would not resolve
    for (Index p = 0; p < kLanes; ++p) spans[p] = std::fmin(h / 2 / steps, 2 / rates[p]);
    const auto half_of_the_drift = [&] {
      for (int k = 0; k < steps; ++k) apply(jacobians_[0], entries, spans.data(), 4);
    };
    half_of_the_drift();
    const double* row = entries + std::ssize(jacobians_[0].nodes) * kLanes;
    for (std::size_t j = 0; j < equations_.noises.size(); ++j, normals += kLanes) {
      std::array<double, kLanes> increments{};
      for (Index p = 0; p < kLanes; ++p)
        increments[p] = std::sqrt(h) * std::exchange(normals[p], 0);
      const double* bends = std::exchange(row, row + std::ssize(jacobians_[j + 1].nodes) * kLanes);
      for (const Component& c : equations_.noises[j]) {
        for (Index p = 0; p < kLanes; ++p)
          normals[p] += std::sqrt(h) * value[c.variable][p] * row[p];
        row += kLanes;
      }
      for (const auto& [i, k] : jacobians_[j + 1].places) {
        for (Index p = 0; p < kLanes; ++p) {
          value[k][p] += std::clamp(increments[p] * bends[p], -kSteepest, kSteepest) * value[i][p];
        }
        bends += kLanes;
      }
    }
    half_of_the_drift();
    const auto size = static_cast<double>(std::ssize(jacobians_[0].nodes) + value.rows());
    workers.charge(kLanes * (evaluate_.cost() + 4 * steps * size));
  }

 private:
  static constexpr double kSteepest = 1e20;  // beyond this, a root has been clamped

  static std::vector<Jacobian> all_jacobians(Equations& equations, const Splitting& splitting) {
    std::vector<Jacobian> all{Jacobian(equations, splitting.drift)};
    for (const Field& noise : equations.noises) all.emplace_back(equations, noise);
    return all;
  }

  // The rate, the drift's Jacobian, and then each noise's Jacobian and field.
  [[nodiscard]] std::vector<int> roots(const Splitting& splitting) const {
    std::vector<int> all{splitting.rate};
    for (std::size_t j = 0; j < jacobians_.size(); ++j) {
      all.insert(all.end(), jacobians_[j].nodes.begin(), jacobians_[j].nodes.end());
      if (j == 0) continue;
      for (const Component& c : equations_.noises[j - 1]) all.push_back(c.node);
    }
    return all;
  }

  // value = exp(span J') value, by its Taylor polynomial.
  void apply(const Jacobian& jacobian, const double* entries, const double* spans, int degree) {
    term_ = value;
    for (int k = 1; k <= degree; ++k) {
      next_.zero(value.rows(), kLanes);
      const double* entry = entries;
      for (const auto& [i, j] : jacobian.places) {
        for (Index p = 0; p < kLanes; ++p) next_[j][p] += spans[p] * entry[p] * term_[i][p];
        entry += kLanes;
      }
      std::swap(term_, next_);
      scale(term_.data(), 1.0 / k, term_.size());
      kernels().combine(value.data(), value.data(), 1.0, term_.data(), value.size());
    }
  }

  const Equations& equations_;
  std::vector<Jacobian> jacobians_;
  Evaluator evaluate_;

 public:
  Matrix value;

 private:
  Matrix term_;
  Matrix next_;
};

// The leading left singular vectors of a matrix with kLanes columns, as rows.
Matrix singular_vectors(const Matrix& gradients, Index wanted, Workers& workers) {
  const Index size = gradients.rows();
  Matrix rows;
  transpose(gradients, rows);
  for (Index p = 0; p < kLanes; ++p) {
    const double length = norm(rows[p], size);
    if (std::isnormal(length)) {
      scale(rows[p], 1 / length, size);
    } else {
      std::fill_n(rows[p], size, 0.0);
    }
  }
  // A few trial paths for each direction are enough, and the eigenproblem is then small.
  const Index used = std::min(kLanes, 3 * wanted);
  Matrix gram(used, used);
  for (Index p = 0; p < used; ++p) {
    for (Index q = 0; q <= p; ++q) gram[p][q] = gram[q][p] = kernels().dot(rows[p], rows[q], size);
  }
  Matrix directions(wanted, size);
  workers.gemm(wanted, size, used, 1.0, principal_axes(gram).in(), rows.in(), directions.out(),
               false);
  Index kept = 0;
  for (; kept < wanted; ++kept) {
    for (int pass = 0; pass < 2; ++pass) {
      kernels().sweep(directions[kept], directions.data(), kept, size);
    }
    const double length = norm(directions[kept], size);
    if (!(length > 1e-6)) break;
    scale(directions[kept], 1 / length, size);
  }
  directions.reshape(kept, size);
  rows.reshape(used, size);
  align(directions, rows);
  return directions;
}

}  // namespace

Matrix leading_directions(Equations& equations, const Splitting& splitting, const Starts& starts,
                          const std::vector<double>& mesh, const std::vector<Index>& stops,
                          Index wanted, Workers& workers, bool is_implicit) {
  const Index steps = std::ssize(mesh) - 1;
  const Index noises = std::ssize(equations.noises);
  const Index n = equations.size();
  wanted = std::min(wanted, steps * noises);
  if (wanted == 0 || steps * (n + noises) > kMostStored) return {0, steps * noises};

  Walker walker(equations, splitting);
  std::array<std::uint64_t, kLanes> keys{};
  for (Index p = 0; p < kLanes; ++p) {
    keys[p] = hashed(0, p);
    starts.clear(walker.block(), p);
    for (int s = 0; s < starts.sources(); ++s) {
      starts.add(s, uniform_from(hashed(~keys[p], s)), walker.block(), p);
    }
  }
  Matrix points(steps + 1, n * kLanes);
  Matrix gradients(steps * noises, kLanes);
  walker.begin(mesh[0]);
  std::copy_n(walker.block().data(), n * kLanes, points[0]);
  std::optional<ImplicitStep> implicit;
  if (is_implicit) implicit.emplace(equations);
  for (Index k = 0; k < steps; ++k) {
    for (Index j = k * noises; j < (k + 1) * noises; ++j)
      fill_normals(keys.data(), j, gradients[j]);
    if (implicit) {
      (*implicit)(walker.block(), mesh[k], mesh[k + 1] - mesh[k], gradients[k * noises]);
    } else {
      walker.step(mesh[k], mesh[k + 1] - mesh[k], gradients[k * noises], false);
    }
    if (walker.runaway() >= 0) return {0, steps * noises};
    std::copy_n(walker.block().data(), n * kLanes, points[k + 1]);
    workers.charge(walker.take_work());
  }

  Adjoint adjoint(equations, splitting);
  Aims aims(equations, stops);
  for (Index k = steps; k > 0; --k) {
    aims.start(adjoint.value, points[k], k, mesh[k]);
    const double h = mesh[k] - mesh[k - 1];
    double* normals = gradients[(k - 1) * noises];
    if (implicit) {
      implicit->step_back(adjoint.value, points[k - 1], points[k], mesh[k - 1], h, normals);
      workers.charge(implicit->take_work());
    } else {
      adjoint.step_back(points[k], mesh[k - 1], h, normals, workers);
    }
  }
  return singular_vectors(gradients, wanted, workers);
}

}  // namespace dgpc::detail
