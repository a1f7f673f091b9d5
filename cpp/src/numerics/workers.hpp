// The threads of one engine, and its way of being interrupted.
#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "numerics/kernels.hpp"

namespace dgpc::detail {

// Called often, on the calling thread only. It stops the computation by throwing.
using Poll = std::function<void()>;

// Tasks must be independent and must be cut the same way for any number of threads. Results then
// do not depend on that number.
class Workers {
 public:
  explicit Workers(int threads = 1, Poll poll = {});
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  ~Workers();

  [[nodiscard]] int size() const { return size_; }

  // Work is counted in nanoseconds on a nominal machine, and only by the calling thread.
  static constexpr double kTileCost = 0.08;   // a multiply-add inside a matrix product
  static constexpr double kStreamCost = 0.3;  // one in a plain vector loop
  [[nodiscard]] double work() const { return work_; }
  void charge(double work) {
    work_ += work;
    if (work_ < next_poll_) return;
    next_poll_ = work_ + 1e6;
    poll();
  }

  // For a long task on thread 0, which is the calling one.
  void poll() const {
    if (poll_) poll_();
  }

  // Calls task(i, thread) for 0 <= i < count, and charges `work` for them all. Small jobs stay on
  // this thread.
  template <class Task>
  void run(Index count, double work, const Task& task) {
    charge(work);
    if (work < kWorthSharing) {
      for (Index i = 0; i < count; ++i) task(i, 0);
    } else {
      share(count, std::cref(task));
    }
  }

  // The kernels' matrix product, cut into strips of columns when it is large.
  void gemm(Index m, Index n, Index k, double scale, Strided<const double> a,
            Strided<const double> b, Strided<double> c, bool accumulate);

 private:
  static constexpr double kWorthSharing = 1e4;
  using Job = std::function<void(Index, int)>;

  void share(Index count, const Job& job);
  void take_tasks(int thread);
  void serve(int thread);

  int size_;
  Poll poll_;
  double work_ = 0.0;
  double next_poll_ = 0.0;
  const Job* job_ = nullptr;
  Index count_ = 0;
  std::atomic<Index> unclaimed_ = 0;
  std::atomic<Index> unfinished_ = 0;
  std::atomic<bool> failed_ = false;
  std::atomic<bool> closing_ = false;
  std::atomic<int> sleepers_ = 0;
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<std::thread> threads_;
};

}  // namespace dgpc::detail
