#include "fill.h"

#include <bit>

namespace jres {

Index Fill::count(const Cells& cells, bool has_ground) {
  // The compiler must assume that a word could overwrite a member, so the loops below use copies of those.
  const Index spare = cells.rows;
  const Index words = divide_rounding_up(spare + 1, kWordBits);
  rows_ = spare + 1;
  words_ = words;
  borders_.assign(rows_ * words, 0);
  starts_.resize(rows_ + 1);
  const auto word = [&](Index column, std::size_t row) -> Word& { return borders_[column * words + row / kWordBits]; };
  const auto bit = [](std::size_t row) { return Word{1} << (row % kWordBits); };

  // Eliminating a cell's earliest row links all its others, so only that row's column needs them.
  const Index cell_count = cells.count();
  with_width(cells.width, [&](auto constant_width) {
    const Index width = constant_width;
    for (Index cell = 0; cell < cell_count; ++cell) {
      const Stored* rows = &cells.table[cell * width];
      auto earliest = static_cast<Stored>(spare);
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        earliest = std::min(earliest, or_spare(rows[i], spare));
      }
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        const Stored row = or_spare(rows[i], spare);
        word(earliest, row) |= bit(row);
      }
    }
  });

  // Likewise each column hands its border on to the first row of that.
  Index updates = 0;
  for (Index column = 0; column <= spare; ++column) {
    word(column, spare) = has_ground ? word(column, spare) | bit(spare) : word(column, spare) & ~bit(spare);
    word(column, column) &= ~bit(column);
    const Word* border = &borders_[column * words];
    Index size = 0;
    Index parent = column;
    for (Index i = words - 1; i >= 0; --i) {
      size += std::popcount(border[i]);
      parent = border[i] == 0 ? parent : i * kWordBits + std::countr_zero(border[i]);
    }
    for (Index i = 0; i < words; ++i) {
      borders_[parent * words + i] |= border[i];
    }
    starts_[column + 1] = static_cast<Stored>(starts_[column] + 1 + size);
    updates += size * size;
  }
  return updates;
}

void Fill::list() {
  rows_of_entries_.resize(std::max(std::ssize(rows_of_entries_), entries()));
  addresses_.resize(std::max(std::ssize(addresses_), rows_ * rows_));
  for (Index column = 0; column < rows_; ++column) {
    Stored* address_of = &addresses_[column * rows_];
    Stored entry = starts_[column];
    address_of[rows_ - 1] = static_cast<Stored>(entries() - 1);
    address_of[column] = entry++;
    for (Index i = 0; i < words_; ++i) {
      for (Word left = borders_[column * words_ + i]; left != 0; left &= left - 1) {
        const Index row = i * kWordBits + std::countr_zero(left);
        rows_of_entries_[entry] = static_cast<Stored>(row);
        address_of[row] = entry++;
      }
    }
  }
}

}  // namespace jres
