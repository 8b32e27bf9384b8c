// Which fronts run side by side.
//
// Threads share out the small subtrees. The few fronts above those go one at a time, and share out their own loops.
// A front's arithmetic is the same wherever it runs, and a parent always gets its children in postorder. So results
// do not depend on the number of threads.

#pragma once

#include <vector>

#include "threads.h"
#include "tree.h"

namespace jres {

// Less work than this is done before another thread has woken.
constexpr double kLeastSharedWork = 1e5;

// Where a front is being worked on: by which worker, and with which threads for its own loops.
struct Desk {
  int worker;
  Threads threads;
};

class Schedule {
 public:
  // `repeats` is how many times its usual work each front takes. The tree must outlive the schedule.
  Schedule(const Tree& tree, Threads threads, double repeats);

  // For every front, `visit(index, desk)` and then `pass_up(index, desk)`, after both for all its children.
  // Only `pass_up` may touch the parent.
  template <class Visit, class PassUp>
  void upwards(const Visit& visit, const PassUp& pass_up) const {
    for (const Round& round : rounds_) {
      share_out(round, [&](Range fronts, Desk desk) {
        for (Index index = fronts.begin; index < fronts.end; ++index) {
          visit(index, desk);
          if (!leads_out_of(fronts, index)) {
            pass_up(index, desk);
          }
        }
      });
      for (const Step& step : round.steps) {
        if (step.is_upper) {
          visit(step.index, Desk{0, threads_});
        }
        pass_up(step.index, Desk{0, threads_});
      }
    }
  }

  // For every front, `visit(index, desk)` after that of its parent, and `release(index)` after those of its children.
  template <class Visit, class Release>
  void downwards(const Visit& visit, const Release& release) const {
    const auto visit_and_release = [&](Index index, Desk desk) {
      visit(index, desk);
      if (fronts_[index].is_leaf()) {
        release(index);
      }
    };
    const auto release_parent_if_last = [&](Index index) {
      if (fronts_[index].is_first_child) {
        release(fronts_[index].parent);
      }
    };
    for (auto round = rounds_.rbegin(); round != rounds_.rend(); ++round) {
      for (auto step = round->steps.rbegin(); step != round->steps.rend(); ++step) {
        if (step->is_upper) {
          visit_and_release(step->index, Desk{0, threads_});
        }
      }
      share_out(*round, [&](Range fronts, Desk desk) {
        for (Index index = fronts.end - 1; index >= fronts.begin; --index) {
          visit_and_release(index, desk);
          if (!leads_out_of(fronts, index)) {
            release_parent_if_last(index);
          }
        }
      });
      for (const Step& step : round->steps) {
        release_parent_if_last(step.index);
      }
    }
  }

 private:
  // A run of whole subtrees.
  struct Task {
    Range fronts;
    double work;
  };

  // What the calling thread has to do with a front that is above the tasks, or whose parent is.
  struct Step {
    Index index;
    bool is_upper;
  };

  // The fronts of a round's steps are all in memory at once, so a tree with many large ones takes several rounds.
  struct Round {
    std::vector<Task> tasks;
    std::vector<Step> steps;
  };

  bool leads_out_of(Range fronts, Index index) const { return fronts_[index].parent >= fronts.end; }

  template <class Run>
  void share_out(const Round& round, const Run& run) const {
    const Threads within_front = round.tasks.size() == 1 ? threads_ : Threads();
    threads_.for_each(std::ssize(round.tasks), [&](Index task, int worker) {
      run(round.tasks[task].fronts, Desk{worker, within_front});
    });
  }

  std::span<const Front> fronts_;
  Threads threads_;
  std::vector<Round> rounds_;
};

}  // namespace jres
