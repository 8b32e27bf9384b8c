#include "layout.h"

#include "analysis.h"
#include "ordering.h"

namespace jres {
namespace {

// The measured work of one way to eliminate: for each row, and for each update of an entry. See `work_of_front`.
struct Rate {
  double per_row;
  double per_update;

  double work(Index rows, Index updates) const {
    return per_row * static_cast<double>(rows) + per_update * static_cast<double>(updates);
  }
};

struct Rates {
  Rate by_entries;
  Rate as_one_front;
  Rate as_tree;
};

// One member alone pays for the analysis of a tree, but its fronts run on vectors. Lanes are the other way round.
constexpr Rates kAlone{{100, 2.3}, {450, 0.12}, {1100, 0.3}};
constexpr Rates kInLanes{{100, 5}, {500, 2}, {700, 3.3}};

// With more sides than this, a solve is better off with the products of fronts.
constexpr Index kMostSidesEntryByEntry = 8;

}  // namespace

void Layout::find(const Call& call, Index member, bool has_lanes) {
  const auto structure = call.structure.of<const Stored>(member);
  if (call.given == Given::kTree) {
    use_table(call, structure);
    return;
  }

  cells_ = Cells{structure, call.cell_width, call.rows}.trimmed();
  if (cells_.rows <= kMostRowsEntryByEntry) {
    const Rates& rates = has_lanes ? kInLanes : kAlone;
    const Index rows = cells_.rows;
    const Index updates = fill_.count(cells_, call.rule == Rule::kGraph && call.has_row_terms());
    const double by_entries = rates.by_entries.work(rows, updates);
    const double as_one_front = rates.as_one_front.work(rows, rows * rows * rows / 3);
    const double as_tree = rates.as_tree.work(rows, updates);
    const bool can_go_by_entries = call.parts() <= 2 && call.sides() <= kMostSidesEntryByEntry;
    if (can_go_by_entries && by_entries <= std::min(as_one_front, as_tree)) {
      fill_.list();
      tree_.reset();
      work_ = by_entries;
      return;
    }
    if (as_one_front <= as_tree) {
      table_ = table_of_one_front(cells_);
      use_table(call, table_);
      return;
    }
  }

  const Analysis analysis(cells_, natural_order(cells_));
  require(analysis.size().entries <= call.most_entries, "the factor has more entries than were planned for");
  table_ = analysis.table();
  use_table(call, table_);
}

void Layout::use_table(const Call& call, std::span<const Stored> table) {
  work_ = tree_.emplace(table, Bounds{call.rows, call.cells, call.cell_width, call.most_entries}).work;
}

}  // namespace jres
