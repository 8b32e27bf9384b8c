// The one parallel loop. It borrows a pool, and starts no thread of its own.

#pragma once

#include <functional>

#include "index.h"

namespace jres {

struct Pool {
  int size;
  std::function<void(std::function<void()>)> schedule;
};

class Threads {
 public:
  // Only the calling thread.
  Threads() = default;
  explicit Threads(const Pool& pool) : pool_(&pool) {}

  int count() const { return pool_ == nullptr ? 1 : std::max(pool_->size, 1); }

  // `run(task, worker)` for each task below `tasks`. No two tasks that run at once have the same worker, which is
  // below `count()`. The first exception is thrown again here.
  template <class Run>
  void for_each(Index tasks, const Run& run) const {
    if (tasks > 1 && count() > 1) {
      share_out(tasks, run);
      return;
    }
    for (Index task = 0; task < tasks; ++task) {
      run(task, 0);
    }
  }

  // `run(piece)` for each piece of a range.
  template <class Run>
  void for_each_piece(Range range, Index length, const Run& run) const {
    for_each(divide_rounding_up(range.size(), length), [&](Index i, int) { run(range.piece(i, length)); });
  }

 private:
  void share_out(Index tasks, const std::function<void(Index, int)>& run) const;

  const Pool* pool_ = nullptr;
};

}  // namespace jres
