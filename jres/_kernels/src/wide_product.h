// Matrix products of wide numbers, whose arithmetic takes far longer than any move.
//
// Such a type may have a class `Rows`, which sums the products of a few rows at once and rounds only at the end.

#pragma once

#include "matrix.h"

namespace jres {
namespace wide_tiles {

// For a type that has none.
template <class Real>
struct OneRow {
  static constexpr Index kCount = 1;
  Real sum;

  static OneRow of(std::span<const Real> column) { return {column[0]}; }
  void add_product(const OneRow& a, const Real& b) { sum += a.sum * b; }
  void add_to(std::span<Real> column) const { column[0] += sum; }
};

template <class Real>
auto rows_type() {
  if constexpr (requires { typename Real::Rows; }) {
    return typename Real::Rows{};
  } else {
    return OneRow<Real>{};
  }
}

template <class Real>
using Rows = decltype(rows_type<Real>());

// So many sums keep the processor busy while each waits for its last step.
constexpr Index kColumns = 4;

template <Index Columns, class Real>
void add_tile(const Matrix<Real>& c, const Rows<Real>* strip, const Entries<Real>& b, const Product& tile) {
  std::array<Rows<Real>, Columns> sums{};
  for (Index k = 0; k < tile.terms.size(); ++k) {
#pragma GCC unroll 4
    for (Index j = 0; j < Columns; ++j) {
      sums[j].add_product(strip[k], b(tile.terms.begin + k, tile.columns.begin + j));
    }
  }
#pragma GCC unroll 4
  for (Index j = 0; j < Columns; ++j) {
    sums[j].add_to(c.stretch(tile.rows, tile.columns.begin + j));
  }
}

}  // namespace wide_tiles

// One part of C, from one part each of A and B.
template <class Real>
[[gnu::noinline]] void add_wide_piece(const Matrix<Real>& c, const Matrix<Real>& a, const Entries<Real>& b,
                                      const Product& piece) {
  using Rows = wide_tiles::Rows<Real>;
  std::array<Rows, kTermsAtOnce> strip;
  for (Index stretch = 0; stretch * kTermsAtOnce < piece.terms.size(); ++stretch) {
    for (Index i = 0; i * Rows::kCount < piece.rows.size(); ++i) {
      Product tile{piece.rows.piece(i, Rows::kCount), piece.columns, piece.terms.piece(stretch, kTermsAtOnce)};
      if (piece.is_lower) {
        tile.columns.end = std::min(tile.columns.end, tile.rows.end);
      }
      for (Index k = 0; k < tile.terms.size(); ++k) {
        strip[k] = Rows::of(a.stretch(tile.rows, tile.terms.begin + k));
      }
      for (; tile.columns.size() >= wide_tiles::kColumns; tile.columns.begin += wide_tiles::kColumns) {
        wide_tiles::add_tile<wide_tiles::kColumns>(c, strip.data(), b, tile);
      }
      for (; !tile.columns.empty(); ++tile.columns.begin) {
        wide_tiles::add_tile<1>(c, strip.data(), b, tile);
      }
    }
  }
}

}  // namespace jres
