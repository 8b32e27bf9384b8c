// How one piece of a member is to be eliminated: strip by strip, entry by entry, or front by front.

#pragma once

#include <optional>
#include <vector>

#include "call.h"
#include "fill.h"
#include "tree.h"

namespace jres {

enum class Way : std::uint8_t { kByStrips, kByEntries, kByFronts };

// For a guess at a member's work before it has been analysed.
constexpr double kWorkPerCell = 200;

// Roughly the nanoseconds of both sweeps and their derivative.
double work_of_full_matrix(Index rows, bool has_lanes);

// It is kept from one member of a batch to the next, so that only the first allocates.
class Layout {
 public:
  // `has_lanes` says whether many members will share it. The arguments must outlive the layout's use.
  void find(const Call& call, const Cells& cells, bool has_lanes);

  // The same for some of the cells, which have no order and lie within these rows.
  void find_among(const Call& call, const Cells& cells, std::span<const Stored> numbers, Range rows, bool has_lanes);

  void use_table(const Call& call, std::span<const Stored> table);

  Way way() const { return way_; }

  // For fronts.
  const Tree& tree() const { return tree_.value(); }

  // For the other ways. The cells hold turns, and the numbers say which row and cell of the member each is.
  const Cells& cells() const { return cells_; }
  const Fill& fill() const { return fill_; }
  std::span<const Stored> row_numbers() const { return row_numbers_; }
  std::span<const Stored> cell_numbers() const { return cell_numbers_; }

  // Only for a layout that lanes share.
  Index entries() const { return way_ == Way::kByFronts ? tree().entries : fill_.entries(); }
  double work() const { return work_; }

 private:
  void put_in_order(Index first_row);
  void choose_way(const Call& call, bool has_lanes);
  void use_own_table(const Call& call, std::vector<Stored> table);
  std::span<const Stored> first_numbers(Index count);

  Way way_ = Way::kByEntries;
  Cells cells_{};
  std::span<const Stored> row_numbers_;
  std::span<const Stored> cell_numbers_;
  std::vector<Stored> counting_;
  std::vector<Stored> order_;
  std::vector<Stored> turn_of_row_;
  std::vector<Stored> own_cells_;
  Fill fill_;
  std::vector<Stored> table_;
  std::optional<Tree> tree_;
  double work_ = 0;
};

}  // namespace jres
