// The structure of one member, in pieces that share no row.
//
// Cells that have no order yet may be a flat batch of many small graphs. Each is then ordered and eliminated by itself.
// Any other structure is a single piece.

#pragma once

#include <vector>

#include "layout.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
class Pattern {
 public:
  // `has_lanes` says whether many members will share it.
  void find(const Call& call, Index member, bool has_lanes);

  // Whether a row may have so many cells that their sum in floats loses digits. Planning splits such rows.
  bool has_hubs() const { return has_hubs_; }

  Index pieces() const { return std::max<Index>(std::ssize(first_rows_) - 1, 1); }

  // That of a single piece. Several are laid out as their turn comes, so that the threads share that work too.
  const Layout& whole() const { return whole_; }
  void lay_out(const Call& call, Index piece, Layout& layout) const;

  // For several pieces these are guesses.
  Index entries() const;
  double work() const;

 private:
  Index largest_degree(const Cells& cells);
  void find_extents(const Cells& cells);
  void find_pieces(const Cells& cells);
  Index sort_cells(const Cells& cells);

  bool has_lanes_ = false;
  bool has_hubs_ = false;
  Layout whole_;
  std::vector<Stored> earliest_rows_;  // Of each cell. Padding has the row after the last.
  std::vector<Stored> latest_rows_;    // Likewise, but padding has none.
  std::vector<Stored> first_rows_;     // Of each piece, and then the end.
  std::vector<Stored> first_cells_;    // Likewise.
  std::vector<Stored> cell_numbers_;
  Cells cells_{};
  std::vector<Stored> by_row_;
};

}  // namespace jres
