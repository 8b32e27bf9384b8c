// A set of a few rows, as the bits of one word or of two.

#pragma once

#include <bit>
#include <type_traits>

#include "index.h"

namespace jres {

template <Index Words>
class RowSet {
 public:
  static constexpr Index kMostRows = 64 * Words;

  RowSet() = default;
  JRES_INLINE static RowSet of(Index row) { return RowSet(Bits{1} << row); }

  JRES_INLINE RowSet& operator|=(RowSet other) {
    bits_ |= other.bits_;
    return *this;
  }

  JRES_INLINE RowSet after(Index row) const { return RowSet(bits_ & (~Bits{1} << row)); }
  JRES_INLINE bool empty() const { return bits_ == 0; }
  JRES_INLINE Index size() const { return std::popcount(low()) + std::popcount(high()); }
  JRES_INLINE Index first() const {
    return Words == 1 || low() != 0 ? std::countr_zero(low()) : kWordBits + std::countr_zero(high());
  }

  // `visit(row)` in rising order.
  template <class Visit>
  JRES_INLINE void for_each(const Visit& visit) const {
    for (Word left = low(); left != 0; left &= left - 1) {
      visit(std::countr_zero(left));
    }
    for (Word left = high(); left != 0; left &= left - 1) {
      visit(kWordBits + std::countr_zero(left));
    }
  }

 private:
  using Word = std::uint64_t;
  using Bits = std::conditional_t<Words == 1, Word, __uint128_t>;
  static constexpr Index kWordBits = 64;

  explicit RowSet(Bits bits) : bits_(bits) {}

  Word low() const { return static_cast<Word>(bits_); }
  Word high() const { return static_cast<Word>(__uint128_t{bits_} >> kWordBits); }

  Bits bits_;
};

// A square starts with so many spare rows, which take the padding of its cells.
constexpr Stored kSpareRows = 4;

template <Index Words>
constexpr Index kMostRowsInSquare = RowSet<Words>::kMostRows - kSpareRows;

}  // namespace jres
