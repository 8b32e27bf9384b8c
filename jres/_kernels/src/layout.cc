#include "layout.h"

#include <numeric>

#include "analysis.h"
#include "ordering.h"
#include "row_set.h"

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

// Strips serve the commonest call alone: the resistances of a small member, and their first derivative.
bool can_go_by_strips(const Call& call, const Cells& cells) {
  const bool is_plain_inversion = call.operation == Operation::kInvert && !call.has_row_terms && call.currents.empty();
  return is_plain_inversion && call.parts() <= 2 && cells.width <= kWidestShortCell &&
         cells.rows <= kMostRowsInSquare<2>;
}

}  // namespace

double work_of_full_matrix(Index rows, bool has_lanes) {
  return (has_lanes ? kInLanes : kAlone).as_one_front.work(rows, rows * rows * rows / 3);
}

void Layout::find(const Call& call, const Cells& cells, bool has_lanes) {
  cells_ = cells;
  cell_numbers_ = first_numbers(std::max(cells.rows, cells.count()));
  row_numbers_ = cell_numbers_.first(cells.rows);
  if (call.given == Given::kUnorderedCells) {
    own_cells_.assign(cells.table.begin(), cells.table.end());
    put_in_order(0);
  }
  choose_way(call, has_lanes);
}

void Layout::find_among(const Call& call, const Cells& cells, std::span<const Stored> numbers, Range rows,
                        bool has_lanes) {
  own_cells_.resize(numbers.size() * cells.width);
  with_width(cells.width, [&](auto constant_width) {
    const Index width = constant_width;
    for (Index i = 0; i < std::ssize(numbers); ++i) {
#pragma GCC unroll 3
      for (Index place = 0; place < width; ++place) {
        const Stored row = cells.table[numbers[i] * width + place];
        own_cells_[i * width + place] = cells.is_row(row) ? row - static_cast<Stored>(rows.begin) : kNone;
      }
    }
  });
  cells_ = {own_cells_, cells.width, rows.size()};
  cell_numbers_ = numbers;
  put_in_order(rows.begin);
  choose_way(call, has_lanes);
}

void Layout::choose_way(const Call& call, bool has_lanes) {
  if (call.operation == Operation::kInvertInCoefficients) {
    use_own_table(call, table_of_one_front(cells_));
    return;
  }
  if (!has_lanes && can_go_by_strips(call, cells_)) {
    way_ = Way::kByStrips;
    work_ = kWorkPerCell * static_cast<double>(cells_.count());
    return;
  }
  if (cells_.rows <= kMostRowsEntryByEntry) {
    const Rates& rates = has_lanes ? kInLanes : kAlone;
    const Index rows = cells_.rows;
    const Index updates = fill_.count(cells_, call.rule == Rule::kGraph && call.has_row_terms);
    const double by_entries = rates.by_entries.work(rows, updates);
    const double as_one_front = work_of_full_matrix(rows, has_lanes);
    const double as_tree = rates.as_tree.work(rows, updates);
    const bool can_go_by_entries =
        call.parts() <= 2 && call.sides <= kMostSidesEntryByEntry && cells_.width <= kWidestShortCell;
    if (can_go_by_entries && by_entries <= std::min(as_one_front, as_tree)) {
      fill_.list();
      way_ = Way::kByEntries;
      work_ = by_entries;
      return;
    }
    if (as_one_front <= as_tree) {
      use_own_table(call, table_of_one_front(cells_));
      return;
    }
  }

  const Analysis analysis(cells_, natural_order(cells_));
  require(analysis.size().entries <= call.most_entries, "the factor has more entries than were planned for");
  use_own_table(call, analysis.table());
}

// `own_cells_` must hold the table of `cells_`.
void Layout::put_in_order(Index first_row) {
  const Index rows = cells_.rows;
  order_ = minimum_degree(cells_);
  turn_of_row_.assign(rows + 1, kNone);
  for (Stored turn = 0; turn < std::ssize(order_); ++turn) {
    turn_of_row_[order_[turn]] = turn;
    order_[turn] += static_cast<Stored>(first_row);
  }
  for (Stored& row : own_cells_) {
    row = turn_of_row_[or_spare(row, rows)];
  }
  cells_ = {own_cells_, cells_.width, std::ssize(order_)};
  row_numbers_ = order_;
}

// The table has been made for `cells_`, and is to name the member's own rows and cells.
void Layout::use_own_table(const Call& call, std::vector<Stored> table) {
  table_ = std::move(table);
  renumber(table_, row_numbers_, cell_numbers_);
  use_table(call, table_);
}

std::span<const Stored> Layout::first_numbers(Index count) {
  if (count > std::ssize(counting_)) {
    counting_.resize(count);
    std::iota(counting_.begin(), counting_.end(), 0);
  }
  return counting_;
}

void Layout::use_table(const Call& call, std::span<const Stored> table) {
  way_ = Way::kByFronts;
  work_ = tree_.emplace(table, Bounds{call.rows, call.cells, call.cell_width, call.most_entries}).work;
}

}  // namespace jres
