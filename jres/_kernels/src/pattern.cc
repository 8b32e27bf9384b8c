#include "pattern.h"

#include <numeric>

namespace jres {
namespace {

// Up to here a set of rows is one word, and a larger piece costs no more for each row.
constexpr Index kRowsWorthJoining = 64;

// The rounding errors of this many equal terms add up to half of what is promised in float32.
constexpr Index kLongestSum = 512;

constexpr Index kUsualEntriesPerCell = 4;

}  // namespace

void Pattern::find(const Call& call, Index member, bool has_lanes) {
  has_lanes_ = has_lanes;
  first_rows_.clear();
  const auto structure = call.structure.of<const Stored>(member);
  if (call.given == Given::kTree) {
    whole_.use_table(call, structure);
    return;
  }
  const Cells cells = Cells{structure, call.cell_width, call.rows}.trimmed();
  if (call.given == Given::kUnorderedCells && cells.rows > kRowsWorthJoining) {
    find_extents(cells);
    find_pieces(cells);
  }
  Index most_cells = cells.count();
  if (pieces() > 1) {
    most_cells = sort_cells(cells);
  } else {
    whole_.find(call, cells, has_lanes);
  }
  has_hubs_ = call.given == Given::kUnorderedCells && most_cells > kLongestSum && largest_degree(cells) > kLongestSum;
}

void Pattern::lay_out(const Call& call, Index piece, Layout& layout) const {
  const Range own{first_cells_[piece], first_cells_[piece + 1]};
  const Range rows{first_rows_[piece], first_rows_[piece + 1]};
  layout.find_among(call, cells_, std::span(cell_numbers_).subspan(own.begin, own.size()), rows, has_lanes_);
}

Index Pattern::entries() const {
  return pieces() == 1 ? whole_.entries() : kUsualEntriesPerCell * std::ssize(cell_numbers_);
}

double Pattern::work() const {
  return pieces() == 1 ? whole_.work() : kWorkPerCell * static_cast<double>(cell_numbers_.size());
}

Index Pattern::largest_degree(const Cells& cells) {
  std::vector<Stored>& degrees = by_row_;
  degrees.assign(cells.rows + 1, 0);
  for (const Stored row : cells.table) {
    ++degrees[or_spare(row, cells.rows)];
  }
  degrees.back() = 0;
  return std::ranges::max(degrees);
}

void Pattern::find_extents(const Cells& cells) {
  const Index count = cells.count();
  const Index row_count = cells.rows;
  earliest_rows_.resize(count);
  latest_rows_.resize(count);
  const Stored* table = cells.table.data();
  Stored* earliest_rows = earliest_rows_.data();
  Stored* latest_rows = latest_rows_.data();
  with_width(cells.width, [&](auto constant_width) {
    const Index width = constant_width;
#pragma omp simd
    for (Index cell = 0; cell < count; ++cell) {
      auto earliest = static_cast<Stored>(row_count);
      Stored latest = kNone;
#pragma GCC unroll 3
      for (Index place = 0; place < width; ++place) {
        const Stored row = or_spare(table[cell * width + place], row_count);
        const Stored row_or_none = row | (row == static_cast<Stored>(row_count) ? kNone : 0);
        earliest = row < earliest ? row : earliest;
        latest = row_or_none > latest ? row_or_none : latest;
      }
      earliest_rows[cell] = earliest;
      latest_rows[cell] = latest;
    }
  });
}

// A piece may end after any row that no cell reaches past.
void Pattern::find_pieces(const Cells& cells) {
  std::vector<Stored>& reach = by_row_;
  reach.assign(cells.rows + 1, kNone);
  for (std::size_t cell = 0; cell < latest_rows_.size(); ++cell) {
    Stored& furthest = reach[earliest_rows_[cell]];
    furthest = std::max(furthest, latest_rows_[cell]);
  }

  first_rows_.assign(2, 0);
  Stored furthest = kNone;
  for (Stored row = 0; row < cells.rows; ++row) {
    furthest = std::max(furthest, reach[row]);
    if (furthest > row) {
      continue;
    }
    const Stored last_start = first_rows_[first_rows_.size() - 2];
    if (row - last_start < kRowsWorthJoining || last_start == first_rows_.back()) {
      first_rows_.back() = row + 1;
    } else {
      first_rows_.push_back(row + 1);
    }
  }
}

// Returns the most cells in one piece.
Index Pattern::sort_cells(const Cells& cells) {
  std::vector<Stored>& piece_of_row = by_row_;
  for (Stored piece = 0; piece < pieces(); ++piece) {
    std::fill(piece_of_row.begin() + first_rows_[piece], piece_of_row.begin() + first_rows_[piece + 1], piece);
  }

  // As a rule a piece's cells come one after another, so there are few runs to sort.
  struct Run {
    Stored piece;
    Range cells;
  };
  std::vector<Run> runs;
  Range current_rows{0, 0};
  for (Index cell = 0; cell < std::ssize(latest_rows_); ++cell) {
    const Stored last = latest_rows_[cell];
    if (last != kNone && (last < current_rows.begin || last >= current_rows.end)) {
      if (!runs.empty()) {
        runs.back().cells.end = cell;
      }
      const Stored piece = piece_of_row[last];
      runs.push_back({piece, {cell, cells.count()}});
      current_rows = {first_rows_[piece], first_rows_[piece + 1]};
    }
  }
  std::ranges::stable_sort(runs, {}, &Run::piece);

  first_cells_.assign(pieces() + 1, 0);
  cell_numbers_.resize(cells.count());
  auto next = cell_numbers_.begin();
  for (const Run& run : runs) {
    std::iota(next, next + run.cells.size(), static_cast<Stored>(run.cells.begin));
    next += run.cells.size();
    first_cells_[run.piece + 1] += static_cast<Stored>(run.cells.size());
  }
  const Index most_cells = std::ranges::max(first_cells_);
  std::partial_sum(first_cells_.begin(), first_cells_.end(), first_cells_.begin());
  cells_ = cells;
  return most_cells;
}

}  // namespace jres
