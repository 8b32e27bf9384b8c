// Between the arrays of a call and Reals, for one member or for as many as a Real has lanes.

#pragma once

#include <array>
#include <span>

#include "call.h"
#include "numbers.h"

namespace jres {

template <class Real>
constexpr Dtype kDtypeOf = kIsSingle<Real> ? Dtype::kFloat32 : Dtype::kFloat64;

// The member in each lane. Where there are too few, the last is repeated.
template <class Real>
using Members = std::array<Index, kLanes<Real>>;

// `member_at(position)` for these positions.
template <class Real, class MemberAt>
Members<Real> members_at(Range positions, const MemberAt& member_at) {
  Members<Real> members{};
  for (Index lane = 0; lane < kLanes<Real>; ++lane) {
    members[lane] = member_at(std::min(positions.begin + lane, positions.end - 1));
  }
  return members;
}

template <class Real>
class Transfer {
 public:
  Transfer(const Array& array, const Members<Real>& members) : array_(array), members_(members) {
    for (Index lane = 0; kSize > 1 && array.dtype == kDtypeOf<Real> && lane < kSize; ++lane) {
      rows_[lane] = array.of<Scalar<Real>>(members[lane]).data();
    }
  }

  // The array's entries from `first` on.
  void read(Index first, std::span<Real> values) const {
    const auto move_block = [&](auto start, Real* block) { read_block(start, block); };
    move(first, values, move_block, [](const auto& stored, auto& value) { convert(stored, value); });
  }

  void write(Index first, std::span<Real> values) const {
    const auto move_block = [&](auto start, const Real* block) { write_block(start, block); };
    move(first, values, move_block, [](auto& stored, const auto& value) { convert(value, stored); });
  }

 private:
  // A block has as many entries of each member as there are lanes, and is transposed in the registers.
  static constexpr Index kSize = kLanes<Real>;
  using Block = std::array<Real, kSize>;

  template <class From, class To>
  JRES_INLINE static void convert(const From& from, To& to) {
    to = static_cast<To>(static_cast<double>(from));
  }

  // In either direction: `move_block(start, values)` where whole blocks serve, or else `move_entry(stored, value)`.
  template <class MoveBlock, class MoveEntry>
  JRES_INLINE void move(Index first, std::span<Real> values, const MoveBlock& move_block,
                        const MoveEntry& move_entry) const {
    const Index length = std::ssize(values);
    if constexpr (kSize > 1) {
      if (array_.dtype == kDtypeOf<Real> && length >= kSize) {
        for (Index next = 0; next < length; next += kSize) {
          const Index i = std::min(next, length - kSize);  // The last block may overlap the one before.
          move_block(first + i, &values[i]);
        }
        return;
      }
    }
    for (Index lane = 0; lane < kSize; ++lane) {
      array_.with_row(members_[lane], [&](auto row) {
#pragma omp simd
        for (Index i = 0; i < length; ++i) {
          move_entry(row.data()[first + i], in_lane(values.data()[i], lane));
        }
      });
    }
  }

  JRES_INLINE void read_block(Index first, Real* values) const {
    Block block;
#pragma GCC unroll 16
    for (Index lane = 0; lane < kSize; ++lane) {
      Real row;
      std::memcpy(&row, rows_[lane] + first, sizeof(Real));
      block[lane] = row;
    }
    transpose(block);
#pragma GCC unroll 16
    for (Index i = 0; i < kSize; ++i) {
      values[i] = block[i];
    }
  }

  JRES_INLINE void write_block(Index first, const Real* values) const {
    Block block;
#pragma GCC unroll 16
    for (Index i = 0; i < kSize; ++i) {
      block[i] = values[i];
    }
    transpose(block);
#pragma GCC unroll 16
    for (Index lane = 0; lane < kSize; ++lane) {
      const Real row = block[lane];
      std::memcpy(rows_[lane] + first, &row, sizeof(Real));
    }
  }

  Array array_;
  Members<Real> members_;
  std::array<Scalar<Real>*, kSize> rows_{};
};

}  // namespace jres
