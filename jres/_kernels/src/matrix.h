// Views of dense matrices.

#pragma once

#include "numbers.h"
#include "threads.h"

namespace jres {

// Loops over columns are shared out in pieces of about this many entries.
constexpr Index kEntriesPerPiece = Index{1} << 15;

template <class Run>
JRES_INLINE void for_column_pieces(Range columns, Index height, Threads threads, const Run& run) {
  if (columns.size() * height <= 2 * kEntriesPerPiece) {
    run(columns);
  } else {
    threads.for_each_piece(columns, std::max<Index>(kEntriesPerPiece / height, 1), run);
  }
}

// Entries that are read one at a time, so that they may lie in any way.
template <class Real>
struct Entries {
  const Real* data;
  Index row_stride;
  Index column_stride;
  Index part_stride;

  const Real& operator()(Index row, Index column) const { return data[row * row_stride + column * column_stride]; }
  Entries part(Index index) const { return {data + index * part_stride, row_stride, column_stride, part_stride}; }
  Entries transposed() const { return {data, column_stride, row_stride, part_stride}; }
};

// Each column is a whole number of packs. Each part of the entries is a matrix of its own, and indexing reads part 0.
template <class Real>
struct Matrix {
  Real* data = nullptr;
  Index column_stride = 0;
  Index part_stride = 0;

  // The shape alone, until it is given memory by `at`.
  static Matrix of_shape(Index rows, Index columns) {
    Index packs = packs_of<Real>({0, rows}).end;
    if (packs >= kLeastPacksToStagger) {
      packs |= 1;
    }
    return {nullptr, packs * kPackRows<Real>, packs * kPackRows<Real> * columns};
  }

  Matrix at(void* memory) const { return {static_cast<Real*>(memory), column_stride, part_stride}; }
  Index bytes(Index parts) const { return parts * part_stride * Index{sizeof(Real)}; }

  Real* column(Index index) const { return data + index * column_stride; }
  Real& operator()(Index row, Index index) const { return column(index)[row]; }
  std::span<Real> stretch(Range rows, Index index) const {
    return {column(index) + rows.begin, column(index) + rows.end};
  }
  Pack<Real>* packs(Index index) const { return reinterpret_cast<Pack<Real>*>(column(index)); }

  Matrix part(Index index) const { return {data + index * part_stride, column_stride, part_stride}; }
  Entries<Real> entries() const { return {data, 1, column_stride, part_stride}; }

  void clear(Range columns, Index parts, Threads threads) const {
    for_column_pieces(columns, column_stride, threads, [&](Range piece) {
      for (Index index = 0; index < parts; ++index) {
        std::fill(part(index).packs(piece.begin), part(index).packs(piece.end), Pack<Real>{});
      }
    });
  }

 private:
  // If long columns lay a power of two apart, a row would fall into a single set of the cache.
  static constexpr Index kLeastPacksToStagger = 8;
};

// C[rows, columns] += A[rows, terms] B[terms, columns]. The three are indexed alike, and may be one matrix.
struct Product {
  Range rows;
  Range columns;
  Range terms;
  bool is_lower = false;  // Whether the entries of C above its diagonal are of no interest.
};

// Long sums are taken in stretches of this many terms. That keeps A in the cache, and the rounding errors small.
constexpr Index kTermsAtOnce = 128;

}  // namespace jres
