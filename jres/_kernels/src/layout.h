// How one piece of a member is to be eliminated: entry by entry, or front by front.

#pragma once

#include <optional>
#include <vector>

#include "call.h"
#include "fill.h"
#include "tree.h"

namespace jres {

// Some cells of a member, with their rows counted from `first_row`.
struct Piece {
  Cells cells;
  std::span<const Stored> cell_numbers;  // In the member. If it is empty, they are the member's first.
  Index first_row;
};

// It is kept from one member of a batch to the next, so that only the first allocates.
class Layout {
 public:
  // `has_lanes` says whether many members will share it. The piece's tables must outlive the layout's use.
  void find(const Call& call, const Piece& piece, bool has_lanes);
  void use_table(const Call& call, std::span<const Stored> table);

  // Null if it goes entry by entry.
  const Tree* tree() const { return tree_.has_value() ? &*tree_ : nullptr; }

  // These are for that case. The cells hold turns, and the numbers say which row and cell of the member each is.
  const Cells& cells() const { return cells_; }
  const Fill& fill() const { return fill_; }
  std::span<const Stored> row_numbers() const { return row_numbers_; }
  std::span<const Stored> cell_numbers() const { return cell_numbers_; }

  Index entries() const { return tree_.has_value() ? tree_->entries : fill_.entries(); }
  double work() const { return work_; }

 private:
  void put_in_order(const Piece& piece);
  void use_own_table(const Call& call, std::vector<Stored> table);
  std::span<const Stored> first_numbers(Index count);

  Cells cells_{};
  std::span<const Stored> row_numbers_;
  std::span<const Stored> cell_numbers_;
  std::vector<Stored> counting_;
  std::vector<Stored> order_;
  std::vector<Stored> turn_of_row_;
  std::vector<Stored> turns_of_cells_;
  Fill fill_;
  std::vector<Stored> table_;
  std::optional<Tree> tree_;
  double work_ = 0;
};

}  // namespace jres
