#include "pattern.h"

#include <numeric>

namespace jres {
namespace {

// Up to here a set of rows is one word, and a larger piece costs no more for each row.
constexpr Index kRowsWorthJoining = 64;

// The rounding errors of this many equal terms add up to half of what is promised in float32.
constexpr Index kLongestSum = 512;

constexpr Index kUsualEntriesPerCell = 4;

// The last row of a cell, or kNone if it is padding.
Stored last_row(const Cells& cells, Index cell) {
  Stored last = kNone;
  for (const Stored row : cells.rows_of(cell)) {
    last = cells.is_row(row) ? std::max(last, row) : last;
  }
  return last;
}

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
  has_hubs_ =
      call.given == Given::kUnorderedCells && cells.count() > kLongestSum && largest_degree(cells) > kLongestSum;
  if (call.given == Given::kUnorderedCells && cells.rows > kRowsWorthJoining) {
    find_pieces(cells);
  }
  if (pieces() > 1) {
    sort_cells(cells);
  } else {
    whole_.find(call, {cells, {}, 0}, has_lanes);
  }
}

void Pattern::lay_out(const Call& call, Index piece, Layout& layout) const {
  const Range own{first_cells_[piece], first_cells_[piece + 1]};
  const auto table = std::span(table_).subspan(own.begin * call.cell_width, own.size() * call.cell_width);
  const Cells cells{table, call.cell_width, first_rows_[piece + 1] - first_rows_[piece]};
  layout.find(call, {cells, std::span(cell_numbers_).subspan(own.begin, own.size()), first_rows_[piece]}, has_lanes_);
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

// A piece may end after any row that no cell reaches past.
void Pattern::find_pieces(const Cells& cells) {
  std::vector<Stored>& reach = by_row_;
  reach.assign(cells.rows + 1, kNone);
  const Index count = cells.count();
  for (Index cell = 0; cell < count; ++cell) {
    const Stored last = last_row(cells, cell);
    for (const Stored row : cells.rows_of(cell)) {
      Stored& furthest = reach[or_spare(row, cells.rows)];
      furthest = std::max(furthest, last);
    }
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

void Pattern::sort_cells(const Cells& cells) {
  std::vector<Stored>& piece_of_row = by_row_;
  for (Stored piece = 0; piece < pieces(); ++piece) {
    std::fill(piece_of_row.begin() + first_rows_[piece], piece_of_row.begin() + first_rows_[piece + 1], piece);
  }
  const auto for_each_cell = [&](const auto& visit) {
    const Index count = cells.count();
    for (Index cell = 0; cell < count; ++cell) {
      if (const Stored last = last_row(cells, cell); last != kNone) {
        visit(cell, piece_of_row[last]);
      }
    }
  };

  // Each piece's count becomes its start, one place later, and filling it moves that to the start of the next.
  first_cells_.assign(pieces() + 2, 0);
  for_each_cell([&](Index /*cell*/, Index piece) { ++first_cells_[piece + 2]; });
  std::partial_sum(first_cells_.begin(), first_cells_.end(), first_cells_.begin());
  cell_numbers_.resize(first_cells_.back());
  table_.resize(first_cells_.back() * cells.width);
  for_each_cell([&](Index cell, Index piece) {
    const Index place = first_cells_[piece + 1]++;
    cell_numbers_[place] = static_cast<Stored>(cell);
    const auto within_piece = [&](Stored row) { return cells.is_row(row) ? row - first_rows_[piece] : kNone; };
    std::ranges::transform(cells.rows_of(cell), table_.begin() + place * cells.width, within_piece);
  });
}

}  // namespace jres
