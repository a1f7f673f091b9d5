// Counts the work of one task, and lets it be interrupted.
#pragma once

#include <functional>
#include <utility>

namespace dgpc::detail {

// Workers::charge belongs to the calling thread, so a task on any thread counts here first.
class Meter {
 public:
  // `report` gets the work since its last call, about once a millisecond, and may throw.
  explicit Meter(std::function<void(double)> report = {}) : report_(std::move(report)) {}

  void charge(double work) {
    pending_ += work;
    if (pending_ > 1e6) flush();
  }
  void flush() {
    if (report_) report_(std::exchange(pending_, 0.0));
  }

 private:
  std::function<void(double)> report_;
  double pending_ = 0.0;
};

}  // namespace dgpc::detail
