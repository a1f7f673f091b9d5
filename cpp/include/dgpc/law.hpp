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

 private:
  friend struct detail::Access;
  Law() = default;
  std::shared_ptr<const detail::LawData> data_;
};

}  // namespace dgpc
