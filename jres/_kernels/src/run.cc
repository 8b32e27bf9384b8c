// From a call to the sweeps: the tree of each member, the number that they count in, and what the threads share.

#include <bitset>
#include <optional>
#include <utility>

#include "call.h"
#include "columns.h"
#include "layout.h"
#include "solves.h"
#include "sweeps.h"

namespace jres {
namespace {

// A batch goes into the lanes while the factor of that many members still fits in the last cache.
constexpr Index kMostBytesInLanes = Index{1} << 23;

constexpr Index kSidesAtOnce = 96;
constexpr Index kPiecesPerThread = 8;

// For a guess at a member's work before it has been analysed.
constexpr double kWorkPerCell = 200;

// Runs the call on one member after another, or on as many at a time as a Real has lanes.
template <class Real>
class Runner {
 public:
  Runner(const Call& call, Threads threads) : call_(call), threads_(threads), workspace_(threads) {}

  void run(Range members, const Layout& layout) {
    const Operands<Real>& operands = staging_.load(call_, members);
    if (layout.tree() != nullptr) {
      run_by_fronts(operands, *layout.tree());
    } else if (call_.parts() == 1) {
      run_by_entries<Real>(operands, layout);
    } else {
      run_by_entries<Dual<Real>>(operands, layout);
    }
    staging_.store();
  }

 private:
  template <class Number>
  void run_by_entries(const Operands<Real>& operands, const Layout& layout) {
    const ColumnSweeps<Real, Number> sweeps(call_, operands, layout.cells(), layout.fill(), entries_);
    sweeps.forward();
    if (call_.operation == Operation::kInvert) {
      sweeps.backward();
    } else if constexpr (std::is_same_v<Number, Real>) {
      std::ranges::copy(operands.right_sides, operands.solution.begin());
      if (call_.sides() > 0) {
        sweeps.solve(operands.solution);
      }
    }
  }

  void run_by_fronts(const Operands<Real>& operands, const Tree& tree) {
    const Index side_packs = packs_of<Real>({0, std::min(call_.sides(), kSidesAtOnce)}).end;
    const Schedule schedule(tree, threads_, static_cast<double>(std::max(call_.parts(), side_packs)));
    if (call_.parts() == 1) {
      sweep(operands, tree, schedule, std::integral_constant<Index, 1>());
    } else if (call_.parts() == 2) {
      sweep(operands, tree, schedule, std::integral_constant<Index, 2>());
    } else if (call_.parts() > 2) {
      sweep(operands, tree, schedule, call_.parts());
    }
    if (!operands.shares.empty()) {
      store_shares(operands.shares, tree);
    }
    if (!operands.solution.empty()) {
      solve(operands, tree, schedule);
    }
  }

  template <class Parts>
  void sweep(const Operands<Real>& operands, const Tree& tree, const Schedule& schedule, Parts parts) {
    const Sweeps sweeps(call_, operands, tree, schedule, workspace_, parts);
    sweeps.forward();
    if (call_.operation == Operation::kInvert) {
      sweeps.backward();
    }
  }

  // Stored shares have no padding and no ground, so their size does not depend on the processor or on the terms.
  void store_shares(std::span<Real> stored, const Tree& tree) const {
    for (Index index = 0; index < std::ssize(tree.fronts); ++index) {
      const Front& front = tree.fronts[index];
      const Matrix<Real> shares = workspace_.shares[index];
      for_column_pieces({0, front.width()}, front.order(), threads_, [&](Range columns) {
        for (Index k = columns.begin; k < columns.end; ++k) {
          const auto column = stored.subspan(front.first_entry + k * front.order(), front.order());
          std::copy(shares.column(k) + k, shares.column(k) + front.order(), column.begin() + k);
        }
      });
    }
  }

  void solve(const Operands<Real>& operands, const Tree& tree, const Schedule& schedule) {
    shares_by_front_.clear();
    for (Index index = 0; index < std::ssize(tree.fronts); ++index) {
      const Front& front = tree.fronts[index];
      if (call_.given == Given::kTree) {
        shares_by_front_.push_back({&operands.stored_shares[front.first_entry], 1, front.order(), 0});
      } else {
        shares_by_front_.push_back(workspace_.shares[index].entries());
      }
    }

    // A row that lies in no front has a 1 in L, and a 0 in D⁻¹.
    if (call_.operation != Operation::kSolve) {
      std::ranges::copy(operands.right_sides, operands.solution.begin());
    }
    const Range sides{0, call_.sides()};
    for (Index i = 0; i * kSidesAtOnce < sides.end; ++i) {
      const Solves<Real> solves(operands.solution, sides.end, sides.piece(i, kSidesAtOnce), tree, schedule,
                                workspace_.fronts, shares_by_front_);
      if (call_.operation == Operation::kSolveUpper) {
        solves.upper(operands.right_sides, false);
      } else {
        solves.lower(operands.right_sides);
      }
      if (call_.operation == Operation::kSolve) {
        solves.upper(operands.solution, true);
      }
    }
  }

  const Call& call_;
  Threads threads_;
  Staging<Real> staging_;
  Allocation entries_;
  Workspace<Real> workspace_;
  std::vector<Entries<Real>> shares_by_front_;
};

// Between 2⁻⁴⁵ and 2⁴⁵, no share, fill or derivative leaves the range of a float.
bool has_ordinary_terms(const Call& call, Index member) {
  if (call.terms.empty()) {
    return true;
  }
  const auto is_extreme = [](auto terms) { return (terms > 0 && terms < 0x1p-45F) || terms > 0x1p45F; };
  std::span<const float> rest = call.terms[0].of<const float>(member);
  Floats extremes{};
  for (; std::ssize(rest) >= kPackRows<float>; rest = rest.subspan(kPackRows<float>)) {
    Floats terms;
    std::memcpy(&terms, rest.data(), sizeof(terms));
    extremes = is_extreme(terms) ? terms : extremes;
  }
  return sum_of_rows<float>(extremes) == 0 && std::ranges::none_of(rest, is_extreme);
}

// A runner, and for floats a second one that takes members with extreme terms again in doubles.
template <class Real>
class alignas(64) Worker {
 public:
  Worker(const Call& call, Threads threads) : call_(call), usual_(call, threads), wide_(call, threads) {}

  // Without a layout that all share, each member gets its own.
  void run(Range members, const Layout* shared) {
    if (shared == nullptr) {
      own_layout_.find(call_, members.begin, false);
    }
    const Layout& layout = shared == nullptr ? own_layout_ : *shared;
    std::bitset<kLanes<Real>> is_extreme;
    for (Index lane = 0; kIsSingle<Real> && lane < members.size(); ++lane) {
      is_extreme[lane] = !has_ordinary_terms(call_, members.begin + lane);
    }
    if (std::cmp_less(is_extreme.count(), members.size())) {
      usual_.run(members, layout);
    }
    for (Index lane = 0; lane < members.size(); ++lane) {
      if (is_extreme[lane]) {
        wide_.run(members.piece(lane, 1), layout);
      }
    }
  }

 private:
  const Call& call_;
  Layout own_layout_;
  Runner<Real> usual_;
  Runner<double> wide_;
};

// The threads share out the batch if it is large enough, and otherwise the work on each member.
template <class Real>
void run_batch(const Call& call, const Layout* shared, Threads threads) {
  const Index groups = divide_rounding_up(call.members, kLanes<Real>);
  const double group_work = shared != nullptr ? shared->work() : kWorkPerCell * static_cast<double>(call.cells);
  const double work = group_work * static_cast<double>(groups * (call.parts() + call.sides()));
  const bool shares_batch = work > kLeastSharedWork && groups > 1 &&
                            (groups >= threads.count() || group_work < kLeastSharedWork * threads.count());
  const Threads across = shares_batch ? threads : Threads();
  const Threads within = shares_batch ? Threads() : threads;

  std::vector<std::optional<Worker<Real>>> workers(across.count());
  const Index groups_at_once = divide_rounding_up(groups, kPiecesPerThread * across.count());
  across.for_each(divide_rounding_up(groups, groups_at_once), [&](Index task, int index) {
    std::optional<Worker<Real>>& kept = workers[index];
    Worker<Real>& worker = kept.has_value() ? *kept : kept.emplace(call, within);
    const Range own_groups = Range{0, groups}.piece(task, groups_at_once);
    for (Index group = own_groups.begin; group < own_groups.end; ++group) {
      worker.run(Range{0, call.members}.piece(group, kLanes<Real>), shared);
    }
  });
}

template <class Real>
void run_in(const Call& call, Threads threads) {
  if (call.structure.members > 1) {
    run_batch<Real>(call, nullptr, threads);
    return;
  }
  const bool fills_lanes = 2 * call.members > kLanes<Pack<Real>>;
  const bool has_few_sides = 2 * call.sides() <= kLanes<Pack<Real>>;
  Layout shared;
  shared.find(call, 0, fills_lanes && has_few_sides);
  if (fills_lanes && has_few_sides && shared.entries() * kVectorBytes <= kMostBytesInLanes) {
    run_batch<Pack<Real>>(call, &shared, threads);
  } else {
    run_batch<Real>(call, &shared, threads);
  }
}

}  // namespace

void run(const Call& call, Threads threads) {
  if (call.members == 0) {
    return;
  }
  if (call.dtype == Dtype::kFloat32) {
    run_in<float>(call, threads);
  } else {
    run_in<double>(call, threads);
  }
}

}  // namespace jres
