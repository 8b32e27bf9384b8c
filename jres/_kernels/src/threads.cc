// The caller takes tasks like any helper, and then waits only for tasks that a helper has begun. It never waits for a
// helper that is still in the pool's queue, so a pool whose threads are all busy or blocked cannot make it hang.

#include "threads.h"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <utility>

namespace jres {
namespace {

constexpr std::chrono::microseconds kLongestWaitAwake(50);

// A helper may start after the loop has ended. It then finds no task left, and touches nothing but this.
class Loop {
 public:
  Loop(Index tasks, const std::function<void(Index, int)>& run) : tasks_(tasks), run_(&run) {}

  void take_tasks(int worker) noexcept {
    Index finished = 0;
    std::exception_ptr failure;
    for (Index task = next_++; task < tasks_; task = next_++) {
      try {
        if (!has_failed_) {
          (*run_)(task, worker);
        }
      } catch (...) {
        failure = std::current_exception();
        has_failed_ = true;
      }
      ++finished;
    }

    const std::scoped_lock lock(mutex_);
    if (failure) {
      failure_ = std::exchange(failure, nullptr);
    }
    finished_ += finished;
    if (finished_ == tasks_) {
      all_finished_.notify_one();
    }
  }

  void wait() {
    // A helper's last task mostly ends sooner than a sleeping thread can be woken.
    const auto patience = std::chrono::steady_clock::now() + kLongestWaitAwake;
    while (finished_ < tasks_ && std::chrono::steady_clock::now() < patience) {
    }
    std::unique_lock lock(mutex_);
    all_finished_.wait(lock, [&] { return finished_ == tasks_; });
    if (failure_) {
      std::rethrow_exception(std::exchange(failure_, nullptr));
    }
  }

 private:
  Index tasks_;
  const std::function<void(Index, int)>* run_;
  std::atomic<Index> next_ = 0;
  std::atomic<bool> has_failed_ = false;

  std::mutex mutex_;
  std::condition_variable all_finished_;
  std::atomic<Index> finished_ = 0;
  std::exception_ptr failure_;
};

}  // namespace

void Threads::share_out(Index tasks, const std::function<void(Index, int)>& run) const {
  const auto loop = std::make_shared<Loop>(tasks, run);
  const Index workers = std::min<Index>(count(), tasks);
  try {
    for (int worker = 1; worker < workers; ++worker) {
      pool_->schedule([loop, worker] { loop->take_tasks(worker); });
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): fewer helpers will do, and some may have begun.
  }
  loop->take_tasks(0);
  loop->wait();
}

}  // namespace jres
