// Matrix products, in which nearly all the arithmetic of a large front lies.
//
// A BLAS would not do. It has no lanes, its threads are not XLA's, and its results depend on how many there are.

#pragma once

#include <array>

#include "matrix.h"
#include "memory.h"
#include "threads.h"
#include "wide_product.h"

namespace jres {

namespace tiles {

// A tile of C stays in the registers, beside one column of A and one entry of B.
constexpr Index kPacks = 3;
constexpr Index kColumns = kVectorRegisters / 4;

// A piece of C is one thread's task. Its stretch of A fits in the second cache.
template <class Real>
constexpr Index kPiecePacks = kIsWide<Real> ? 32 : 4 * kPacks * 64 / kVectorBytes;
constexpr Index kPieceColumns = 512;

// In multiplications of packs.
constexpr Index kLeastSharedProduct = 200'000;

// With fewer columns than this, gathering A into one run of memory costs more than it saves.
constexpr Index kLeastColumnsToGather = 48;

// Some rows of A, from the first term on.
template <class Real>
struct Strip {
  const Pack<Real>* packs;
  Index stride;
};

template <Index Packs, Index Columns, class Real>
void add_tile(const Matrix<Real>& c, Strip<Real> a, const Entries<Real>& b, const Product& tile, Index first_pack) {
  std::array<std::array<Pack<Real>, Packs>, Columns> sums{};
  const Pack<Real>* left = a.packs;
  for (Index term = tile.terms.begin; term < tile.terms.end; ++term) {
#pragma GCC unroll 8
    for (Index j = 0; j < Columns; ++j) {
      const Real right = b(term, tile.columns.begin + j);
#pragma GCC unroll 8
      for (Index i = 0; i < Packs; ++i) {
        sums[j][i] += left[i] * right;
      }
    }
    left += a.stride;
  }
#pragma GCC unroll 8
  for (Index j = 0; j < Columns; ++j) {
    Pack<Real>* target = c.packs(tile.columns.begin + j) + first_pack;
#pragma GCC unroll 8
    for (Index i = 0; i < Packs; ++i) {
      target[i] += only_rows<Real>(sums[j][i], first_pack + i, tile.rows);
    }
  }
}

// Tiles of `Columns` for as long as they fit, and then narrower ones. `strip(pack)` is A from that pack down.
template <Index Columns, class Real, class StripAt>
JRES_INLINE void add_tiles(const Matrix<Real>& c, const StripAt& strip, const Entries<Real>& b, Product& rest) {
  const Range packs = packs_of<Real>(rest.rows);
  for (; rest.columns.size() >= Columns; rest.columns.begin += Columns) {
    const Index diagonal_pack = rest.is_lower ? packs_of<Real>(rest.columns).begin : 0;
    for (Index first = packs.begin; first < packs.end; first += kPacks) {
      const Range needed{std::max(first, diagonal_pack), std::min(first + kPacks, packs.end)};
      Strip<Real> a = strip(first);
      a.packs += std::min(needed.begin, needed.end) - first;
      if (needed.size() == 3) {
        add_tile<3, Columns>(c, a, b, rest, needed.begin);
      } else if (needed.size() == 2) {
        add_tile<2, Columns>(c, a, b, rest, needed.begin);
      } else if (needed.size() == 1) {
        add_tile<1, Columns>(c, a, b, rest, needed.begin);
      }
    }
  }
  if constexpr (Columns > 1) {
    add_tiles<Columns / 2>(c, strip, b, rest);
  }
}

// One part of C, from one part each of A and B. With `room`, each stretch of A is first gathered there.
template <class Real>
[[gnu::noinline]] void add_piece(const Matrix<Real>& c, const Matrix<Real>& a, const Entries<Real>& b,
                                 const Product& piece, Pack<Real>* room) {
  const Range packs = packs_of<Real>(piece.rows);
  for (Index term = piece.terms.begin; term < piece.terms.end; term += kTermsAtOnce) {
    Product stretch = piece;
    stretch.terms = {term, std::min(term + kTermsAtOnce, piece.terms.end)};
    const auto strip = [&](Index first) -> Strip<Real> {
      if (room == nullptr) {
        return {a.packs(term) + first, a.column_stride / kPackRows<Real>};
      }
      return {room + (first - packs.begin) * kTermsAtOnce, kPacks};
    };
    for (Index k = 0; room != nullptr && k < stretch.terms.size(); ++k) {
      const Pack<Real>* column = a.packs(term + k) + packs.begin;
      for (Index i = 0; i < packs.size(); ++i) {
        room[(i / kPacks * kTermsAtOnce + k) * kPacks + i % kPacks] = column[i];
      }
    }
    add_tiles<kColumns>(c, strip, b, stretch);
  }
}

}  // namespace tiles

template <class Real>
[[gnu::noinline]] void add_product(const Matrix<Real>& c, const Matrix<Real>& a, const Entries<Real>& b,
                                   const Product& product, Index parts, Threads threads) {
  if (product.rows.empty() || product.columns.empty() || product.terms.empty()) {
    return;
  }
  const auto add_all_parts = [&](const Product& piece, [[maybe_unused]] Pack<Real>* room) {
    for (Index whole = 0; whole < parts; ++whole) {
      for_each_split(whole, [&](Index left, Index right) {
        if constexpr (kIsWide<Real>) {
          add_wide_piece(c.part(whole), a.part(left), b.part(right), piece);
        } else {
          tiles::add_piece(c.part(whole), a.part(left), b.part(right), piece, room);
        }
      });
    }
  };
  const Range packs = packs_of<Real>(product.rows);
  if (packs.size() * product.columns.size() * product.terms.size() * parts < tiles::kLeastSharedProduct) {
    add_all_parts(product, nullptr);
    return;
  }

  // Pieces end between packs, so no two threads write to the same one.
  const Index pieces_down = divide_rounding_up(packs.size(), tiles::kPiecePacks<Real>);
  const Index pieces_across = divide_rounding_up(product.columns.size(), tiles::kPieceColumns);
  threads.for_each(pieces_down * pieces_across, [&](Index index, int) {
    const Range own_packs = packs.piece(pieces_down - 1 - index % pieces_down, tiles::kPiecePacks<Real>);
    Product piece = product;
    piece.rows.begin = std::max(piece.rows.begin, own_packs.begin * kPackRows<Real>);
    piece.rows.end = std::min(piece.rows.end, own_packs.end * kPackRows<Real>);
    piece.columns = product.columns.piece(index / pieces_down, tiles::kPieceColumns);
    if (product.is_lower) {
      piece.columns.end = std::min(piece.columns.end, piece.rows.end);
    }
    if (!kIsWide<Real> && piece.columns.size() >= tiles::kLeastColumnsToGather) {
      const Allocation room(tiles::kPiecePacks<Real> * kTermsAtOnce * kVectorBytes);
      add_all_parts(piece, static_cast<Pack<Real>*>(room.data()));
    } else if (!piece.columns.empty()) {
      add_all_parts(piece, nullptr);
    }
  });
}

// The sum of `term(i)` over a range, in two interleaved halves that the processor can add at once.
template <class Real, class Term>
JRES_INLINE Pack<Real> sum_over(Range range, const Term& term) {
  Pack<Real> total{};
  for (Index first = range.begin; first < range.end; first += kTermsAtOnce) {
    const Index end = std::min(first + kTermsAtOnce, range.end);
    Pack<Real> even{};
    Pack<Real> odd{};
    Index i = first;
    for (; i + 1 < end; i += 2) {
      even += term(i);
      odd += term(i + 1);
    }
    if (i < end) {
      even += term(i);
    }
    total += even + odd;
  }
  return total;
}

// The sum over these rows of a column, whose packs are `pack_at(index)`.
template <class Real, class PackAt>
JRES_INLINE Real sum_down(Range rows, const PackAt& pack_at) {
  if (rows.empty()) {
    return Real{};
  }
  const auto inside = [&](Index pack) { return only_rows<Real>(pack_at(pack), pack, rows); };
  return sum_of_rows<Real>(sum_over<Real>(packs_of<Real>(rows), inside));
}

// `Packs` of one part of a column, in `add_column_product`.
template <Index Packs, class Real>
JRES_INLINE void add_to_packs(const Matrix<Real>& matrix, const Entries<Real>& b, Range rows, Index column, Range terms,
                              Index first_pack, Index whole) {
  const Index stride = matrix.column_stride / kPackRows<Real>;
  const Index part_stride = matrix.part_stride / kPackRows<Real>;
  const Pack<Real>* a = matrix.packs(terms.begin) + first_pack;
  std::array<Pack<Real>, Packs> sums{};
  for (Index term = terms.begin; term < terms.end; ++term) {
    for_each_split(whole, [&](Index left, Index right) {
      const Real factor = b.part(right)(term, column);
#pragma GCC unroll 4
      for (Index i = 0; i < Packs; ++i) {
        sums[i] += a[left * part_stride + i] * factor;
      }
    });
    a += stride;
  }
  Pack<Real>* target = matrix.part(whole).packs(column) + first_pack;
#pragma GCC unroll 4
  for (Index i = 0; i < Packs; ++i) {
    target[i] += only_rows<Real>(sums[i], first_pack + i, rows);
  }
}

// `add_product` within one matrix, for a single column and a few terms. A small front needs it to be inlined.
template <class Real, class Parts>
JRES_INLINE void add_column_product(const Matrix<Real>& matrix, const Entries<Real>& b, Range rows, Index column,
                                    Range terms, Parts parts) {
  if (rows.empty() || terms.empty()) {
    return;
  }
  const Range packs = packs_of<Real>(rows);
  const Index part_count = parts;
#pragma GCC unroll 2
  for (Index whole = 0; whole < part_count; ++whole) {
    Index pack = packs.begin;
    for (; pack + 3 <= packs.end; pack += 3) {
      add_to_packs<3>(matrix, b, rows, column, terms, pack, whole);
    }
    for (; pack < packs.end; ++pack) {
      add_to_packs<1>(matrix, b, rows, column, terms, pack, whole);
    }
  }
}

template <Wide Real, class Parts>
void add_column_product(const Matrix<Real>& matrix, const Entries<Real>& b, Range rows, Index column, Range terms,
                        Parts parts) {
  add_product(matrix, matrix, b, {rows, {column, column + 1}, terms}, parts, Threads());
}

}  // namespace jres
