// A call's sweeps and solves on one layout, in the way that it names.

#pragma once

#include "columns.h"
#include "layout.h"
#include "solves.h"
#include "strips.h"
#include "sweeps.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class Elimination {
 public:
  Elimination(const Call& call, Threads threads) : call_(call), threads_(threads), workspace_(threads) {}

  void run(const Operands<Real>& operands, const Layout& layout) {
    if (layout.way() == Way::kByFronts) {
      run_by_fronts(operands, layout.tree());
    } else if (call_.parts() == 1) {
      run_without_fronts<Real>(operands, layout);
    } else {
      run_without_fronts<Dual<Real>>(operands, layout);
    }
  }

 private:
  static constexpr Index kSidesAtOnce = 96;

  template <class Number>
  void run_without_fronts(const Operands<Real>& operands, const Layout& layout) {
    if (layout.way() == Way::kByEntries) {
      run_by_entries<Number>(operands, layout);
    } else if constexpr (kLanes<Real> == 1) {
      run_by_strips<Number>(operands, layout);
    }
  }

  // Sets of one word save an eighth of the time, unless wide arithmetic takes it all.
  template <class Number>
  void run_by_strips(const Operands<Real>& operands, const Layout& layout) {
    if constexpr (!kIsWide<Real>) {
      if (layout.cells().rows <= kMostRowsInSquare<1>) {
        StripSweeps<Real, Number, RowSet<1>>(call_.rule, operands, layout, strip_rooms_).invert();
        return;
      }
    }
    StripSweeps<Real, Number, RowSet<2>>(call_.rule, operands, layout, strip_rooms_).invert();
  }

  template <class Number>
  void run_by_entries(const Operands<Real>& operands, const Layout& layout) {
    const ColumnSweeps<Real, Number> sweeps(call_, operands, layout, entries_);
    sweeps.forward();
    if (!operands.gradient.empty()) {
      sweeps.backward();
    } else if constexpr (std::is_same_v<Number, Real>) {
      if (operands.sides > 0) {
        sweeps.solve();
      }
    }
  }

  void run_by_fronts(const Operands<Real>& operands, const Tree& tree) {
    constexpr Index kSlowness = kIsWide<Real> ? 8 : 1;
    const Index side_packs = packs_of<Real>({0, std::min(operands.sides, kSidesAtOnce)}).end;
    const Schedule schedule(tree, threads_, static_cast<double>(kSlowness * std::max(call_.parts(), side_packs)));
    if (!operands.has_stored_shares) {
      sweep(operands, tree, schedule);
    }
    if (!operands.shares.empty()) {
      store_shares(operands.shares, tree);
    }
    if (operands.sides > 0) {
      solve(operands, tree, schedule);
    }
  }

  void sweep(const Operands<Real>& operands, const Tree& tree, const Schedule& schedule) {
    with_parts<Real>(call_.parts(), [&](auto parts) {
      const Sweeps sweeps(call_, operands, tree, schedule, workspace_, parts);
      sweeps.forward();
      if (!operands.gradient.empty()) {
        sweeps.backward();
      }
    });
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
      if (operands.has_stored_shares) {
        shares_by_front_.push_back({&operands.stored_shares[front.first_entry], 1, front.order(), 0});
      } else {
        shares_by_front_.push_back(workspace_.shares[index].entries());
      }
    }

    const Range sides{0, operands.sides};
    for (Index i = 0; i * kSidesAtOnce < sides.end; ++i) {
      const Solves<Real> solves(operands.solution, sides.end, sides.piece(i, kSidesAtOnce), tree, schedule,
                                workspace_.fronts, shares_by_front_);
      if (call_.operation == Operation::kSolveUpper) {
        solves.upper(operands.right_sides, false);
      } else {
        solves.lower(operands.right_sides);
      }
      if (call_.has_columns()) {
        solves.upper(operands.solution, true);
      }
    }
  }

  const Call& call_;
  Threads threads_;
  StripRooms strip_rooms_;
  Allocation entries_;
  Workspace<Real> workspace_;
  std::vector<Entries<Real>> shares_by_front_;
};

}  // namespace jres
