// The pattern of a matrix M = C W Cᵀ, as the rows that each column of C touches.

#pragma once

#include <span>
#include <type_traits>

#include "index.h"

namespace jres {

// Padding is any index that is out of range.
JRES_INLINE bool is_below(Stored index, Index bound) {
  return static_cast<std::uint32_t>(index) < static_cast<std::uint32_t>(bound);
}

// Longer cells are mostly padding, or those of a dense matrix.
constexpr Index kWidestShortCell = 8;

// A cell is a column of C. Its rows are all linked to each other in M. On a graph it is an edge, with its two ends.
struct Cells {
  std::span<const Stored> table;  // `width` rows for each cell.
  Index width;
  Index rows;

  Index count() const { return std::ssize(table) / width; }
  std::span<const Stored> rows_of(Index cell) const { return table.subspan(cell * width, width); }
  bool is_row(Stored row) const { return is_below(row, rows); }

  // Without the cells and the rows that come after the last one in use.
  Cells trimmed() const;
};

// An index, or `bound` for padding. Which places are padding is too irregular to branch on.
JRES_INLINE Stored or_spare(Stored index, Index bound) {
  return static_cast<Stored>(std::min(static_cast<std::uint32_t>(index), static_cast<std::uint32_t>(bound)));
}

// `use(width)`, with a constant for edges and triangles, so that the compiler can write out their loops.
template <class Use>
JRES_INLINE void with_width(Index width, const Use& use) {
  if (width == 2) {
    use(std::integral_constant<Index, 2>());
  } else if (width == 3) {
    use(std::integral_constant<Index, 3>());
  } else {
    use(width);
  }
}

// `visit(row, column, product, is_diagonal)` for the lower triangle of c cᵀ, where c has these rows and coefficients.
// Padding comes as the row `spare`, or not at all.
template <class Real, class Visit>
JRES_INLINE void for_each_product(const Stored* rows, const Real* coefficients, Index width, Index spare,
                                  const Visit& visit) {
#pragma GCC unroll 3
  for (Index i = 0; i < width; ++i) {
    const Stored row = or_spare(rows[i], spare);
    if (width > kWidestShortCell && row == spare) {
      continue;
    }
    visit(row, row, coefficients[i] * coefficients[i], true);
#pragma GCC unroll 2
    for (Index j = 0; j < i; ++j) {
      const Stored other = or_spare(rows[j], spare);
      visit(std::max(row, other), std::min(row, other), coefficients[i] * coefficients[j], false);
    }
  }
}

}  // namespace jres
