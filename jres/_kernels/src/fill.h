// The pattern of a small factor, entry by entry.

#pragma once

#include <span>
#include <vector>

#include "cells.h"

namespace jres {

// Its table of addresses then takes 4 MB, of which a sparse factor touches little.
constexpr Index kMostRowsEntryByEntry = 1024;

// The columns lie end to end. Each has its diagonal entry and then its border, in rising order.
// It is kept from one member of a batch to the next, so that only the first allocates.
class Fill {
 public:
  // For rows that are eliminated in the order of their numbers. After those comes a spare row. As the ground it borders
  // all others. Otherwise it takes the padding, and all its entries are the last one.
  // Returns Σ border², to which the arithmetic of a sweep is proportional.
  Index count(const Cells& cells, bool has_ground);

  // Lists what `count` has found.
  void list();

  Index entries() const { return starts_[rows_]; }
  Index diagonal(Index column) const { return starts_[column]; }
  std::span<const Stored> border(Index column) const {
    return std::span(rows_of_entries_).subspan(starts_[column] + 1, starts_[column + 1] - starts_[column] - 1);
  }

  // Of a column's entries, by their rows. Those of any other row mean nothing.
  const Stored* addresses(Index column) const { return &addresses_[column * rows_]; }

 private:
  using Word = std::uint64_t;
  static constexpr Index kWordBits = 64;

  Index rows_ = 0;
  Index words_ = 0;
  std::vector<Word> borders_;  // A bit for each row of each column.
  std::vector<Stored> starts_;
  std::vector<Stored> rows_of_entries_;
  std::vector<Stored> addresses_;
};

}  // namespace jres
