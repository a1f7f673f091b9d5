#include "numerics/workers.hpp"

#include <algorithm>
#include <chrono>
#include <utility>

#include "numerics/checks.hpp"

namespace dgpc::detail {

Workers::Workers(int threads, Poll poll) : size_(threads), poll_(std::move(poll)) {
  require_between("threads", threads, 1, 1024);
}

Workers::~Workers() {
  {
    const std::scoped_lock lock(mutex_);
    closing_ = true;
  }
  wake_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void Workers::share(Index count, const Job& job) {
  if (size_ == 1 || count == 1) {
    for (Index i = 0; i < count; ++i) {
      poll();
      job(i, 0);
    }
    return;
  }
  while (std::ssize(threads_) + 1 < std::min<Index>(size_, count)) {
    threads_.emplace_back(&Workers::serve, this, static_cast<int>(threads_.size()) + 1);
  }
  job_ = &job;
  count_ = count;
  unfinished_ = count;
  unclaimed_ = count;
  if (sleepers_ > 0) {
    const std::scoped_lock lock(mutex_);
    wake_.notify_all();
  }
  take_tasks(0);
  while (unfinished_ > 0) std::this_thread::yield();
  if (failed_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Workers::take_tasks(int thread) {
  for (Index left = unclaimed_; left > 0;) {
    if (!unclaimed_.compare_exchange_weak(left, left - 1)) continue;
    try {
      if (thread == 0 && !failed_) poll();
      if (!failed_) (*job_)(count_ - left, thread);
    } catch (...) {
      if (!failed_.exchange(true)) failure_ = std::current_exception();
    }
    --unfinished_;
    left = unclaimed_;
  }
}

void Workers::serve(int thread) {
  using Clock = std::chrono::steady_clock;
  // Jobs come microseconds apart, and waking a thread takes longer than that.
  constexpr auto patience = std::chrono::milliseconds(1);
  const auto called = [this] { return unclaimed_ > 0 || closing_; };
  while (!closing_) {
    take_tasks(thread);
    const auto until = Clock::now() + patience;
    while (!called() && Clock::now() < until) std::this_thread::yield();
    if (called()) continue;
    std::unique_lock lock(mutex_);
    ++sleepers_;
    wake_.wait(lock, called);
    --sleepers_;
  }
}

void Workers::gemm(Index m, Index n, Index k, double scale, Strided<const double> a,
                   Strided<const double> b, Strided<double> c, bool accumulate) {
  const Index work = m * n * k;
  const Index strips = std::clamp<Index>(work / 200'000, 1, 64);
  const Index width = ((n + strips - 1) / strips + 95) / 96 * 96;
  const double cost = 30 + kTileCost * static_cast<double>((m + 2) * n * k);
  if (width >= n) {
    charge(cost);
    kernels().gemm(m, n, k, scale, a, b, c, accumulate);
    return;
  }
  run((n + width - 1) / width, cost, [&](Index strip, int /*thread*/) {
    const Index from = strip * width;
    kernels().gemm(m, std::min(width, n - from), k, scale, a, {b.data + from, b.stride},
                   {c.data + from, c.stride}, accumulate);
  });
}

}  // namespace dgpc::detail
