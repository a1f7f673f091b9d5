// The joint law of a model's variables at one time, as every engine returns it.
#pragma once

#include <memory>
#include <vector>

namespace dgpc {

namespace detail {
struct Access;
struct LawData;
}  // namespace detail

// Immutable, and cheap to copy. Variables are numbered as in their Model.
class Law {
 public:
  [[nodiscard]] int size() const;
  [[nodiscard]] double mean(int variable) const;
  [[nodiscard]] double variance(int variable) const;
  [[nodiscard]] double covariance(int first, int second) const;
  // `powers` has one entry per variable: moment({2, 1}) is E[u^2 v].
  [[nodiscard]] double moment(const std::vector<int>& powers) const;
  [[nodiscard]] double cumulant(const std::vector<int>& powers) const;
  // The expectation that Model::expect asked for. Galerkin gives none.
  [[nodiscard]] double expect(int number) const;

  // With absorbing boundaries, the statistics above are those of the stopped process, which stays
  // where it was absorbed. Boundaries are numbered as Model::absorb returned them.
  [[nodiscard]] double survival() const;
  [[nodiscard]] double absorbed(int boundary) const;
  // The rate of `absorbed`, which is the density of the first-passage time.
  [[nodiscard]] double flux(int boundary) const;
  // The law given survival. Throws SolverError if nothing has survived.
  [[nodiscard]] Law survivors() const;

 private:
  friend struct detail::Access;
  Law() = default;
  std::shared_ptr<const detail::LawData> data_;
};

}  // namespace dgpc
