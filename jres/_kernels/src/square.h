// A small symmetric matrix that is stored in full, so that an entry's address is plain arithmetic.

#pragma once

#include "dual.h"
#include "memory.h"
#include "row_set.h"

namespace jres {

// Its columns lie end to end, each a whole number of strips. Any slopes are a second such matrix after the first.
template <class Real, class Number>
class Square {
 public:
  using Numbers = Arithmetic<Real, Number>;
  using Packs = std::conditional_t<Numbers::kIsDual, Dual<Pack<Real>>, Pack<Real>>;

  // A strip is the neighbouring rows of a column that are worked on at once.
  static constexpr Index kStripPacks = kIsWide<Real> ? 1 : std::max<Index>(64 / kVectorBytes, 1);
  static constexpr Index kStripRows = kStripPacks * kPackRows<Real>;

  Square(Index rows, Allocation& room)
      : order_(kSpareRows + rows), stride_(round_up(order_, kStripRows)), part_stride_(stride_ * order_) {
    entries_ = room.room_for<Real>(kParts * part_stride_);
  }

  Range rows() const { return {kSpareRows, order_}; }
  Index address(Index row, Index column) const { return column * stride_ + row; }

  // A Number, or a pack of those that starts there.
  template <class Value = Number>
  JRES_INLINE Value load(Index at) const {
    if constexpr (Numbers::kIsDual) {
      using Part = decltype(Value::value);
      return {entry<Part>(at), entry<Part>(part_stride_ + at)};
    } else {
      return entry<Value>(at);
    }
  }

  template <class Value>
  JRES_INLINE void store(Index at, Value value) const {
    if constexpr (Numbers::kIsDual) {
      using Part = decltype(Value::value);
      entry<Part>(at) = value.value;
      entry<Part>(part_stride_ + at) = value.slope;
    } else {
      entry<Value>(at) = value;
    }
  }

  // From this column on, every strip that reaches into the lower triangle.
  void clear(Index first_column) const {
    for (Index first_row = first_column & -kStripRows; first_row < order_; first_row += kStripRows) {
      for (Index column = first_column; column < std::min(order_, first_row + kStripRows); ++column) {
        for_each_pack(address(first_row, column), [&](Index /*p*/, Index at) { store(at, Packs{}); });
      }
    }
  }

  // `visit(p, address)` for the packs of the strip that starts at this address.
  template <class Visit>
  JRES_INLINE static void for_each_pack(Index start, const Visit& visit) {
#pragma GCC unroll 4
    for (Index p = 0; p < kStripPacks; ++p) {
      visit(p, start + p * kPackRows<Real>);
    }
  }

 private:
  static constexpr Index kParts = Numbers::kIsDual ? 2 : 1;

  template <class Part>
  JRES_INLINE Part& entry(Index at) const {
    return *reinterpret_cast<Part*>(&entries_[at]);
  }

  Index order_;
  Index stride_;
  Index part_stride_;
  Real* entries_;
};

}  // namespace jres
