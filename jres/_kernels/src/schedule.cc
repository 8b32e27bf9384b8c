#include "schedule.h"

#include <functional>

namespace jres {
namespace {

// With more tasks the threads would finish closer together, but more fronts would lie above the tasks.
constexpr double kTasksPerThread = 3;

// A round may always hold this many entries, and beyond that twice as many as the factor has.
constexpr Index kSmallRound = Index{1} << 22;

std::vector<double> work_of_subtrees(const Tree& tree) {
  std::vector<double> work(tree.fronts.size());
  for (Index index = 0; index < std::ssize(work); ++index) {
    const Front& front = tree.fronts[index];
    work[index] += front.work();
    if (front.parent != kNone) {
      work[front.parent] += work[index];
    }
  }
  return work;
}

}  // namespace

Schedule::Schedule(const Tree& tree, Threads threads, double repeats)
    : fronts_(tree.fronts), threads_(threads), rounds_(1) {
  const Index count = std::ssize(fronts_);
  if (threads.count() == 1 || tree.work * repeats < 2 * kLeastSharedWork) {
    rounds_.back().tasks.push_back({{0, count}, tree.work});
    return;
  }

  const std::vector<double> work = work_of_subtrees(tree);
  const double most_task_work = tree.work / (kTasksPerThread * threads.count());
  const auto is_upper = [&](Index index) { return work[index] > most_task_work; };
  Index held_entries = 0;
  for (Index index = 0; index < count; ++index) {
    const Front& front = fronts_[index];
    const bool is_root = front.parent == kNone;
    if (!is_root && !is_upper(front.parent)) {
      continue;
    }
    if (held_entries > kSmallRound + 2 * tree.entries) {
      rounds_.emplace_back();
      held_entries = 0;
    }
    if (is_upper(index) || !is_root) {
      rounds_.back().steps.push_back({index, is_upper(index)});
      held_entries += front.order() * front.order();
    }
    if (is_upper(index)) {
      continue;
    }

    // Tiny subtrees that follow each other share a task.
    std::vector<Task>& tasks = rounds_.back().tasks;
    const Range subtree{index + 1 - front.subtree_size, index + 1};
    const bool follows_last_task = !tasks.empty() && tasks.back().fronts.end == subtree.begin;
    if (follows_last_task && tasks.back().work + work[index] < most_task_work / 8) {
      tasks.back().fronts.end = subtree.end;
      tasks.back().work += work[index];
    } else {
      tasks.push_back({subtree, work[index]});
    }
  }
  for (Round& round : rounds_) {
    std::ranges::sort(round.tasks, std::greater(), &Task::work);
  }
}

}  // namespace jres
