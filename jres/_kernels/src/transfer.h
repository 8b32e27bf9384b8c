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
    const Index length = std::ssize(values);
    if constexpr (kSize > 1) {
      if (goes_by_blocks(length)) {
        for_each_block(length, [&](Index i) { read_block(first + i, &values[i]); });
        return;
      }
    }
    for_each_row([&](auto row, Index lane) {
#pragma omp simd
      for (Index i = 0; i < length; ++i) {
        convert(row.data()[first + i], in_lane(values.data()[i], lane));
      }
    });
  }

  void write(Index first, std::span<Real> values) const {
    const Index length = std::ssize(values);
    if constexpr (kSize > 1) {
      if (goes_by_blocks(length)) {
        for_each_block(length, [&](Index i) { write_block(first + i, &values[i]); });
        return;
      }
    }
    for_each_row([&](auto row, Index lane) {
#pragma omp simd
      for (Index i = 0; i < length; ++i) {
        convert(in_lane(values.data()[i], lane), row.data()[first + i]);
      }
    });
  }

 private:
  // A block has as many entries of each member as there are lanes, and is transposed in the registers.
  static constexpr Index kSize = kLanes<Real>;
  using Block = std::array<Real, kSize>;

  bool goes_by_blocks(Index length) const { return array_.dtype == kDtypeOf<Real> && length >= kSize; }

  template <class From, class To>
  JRES_INLINE static void convert(const From& from, To& to) {
    to = static_cast<To>(static_cast<double>(from));
  }

  // `visit(row, lane)`.
  template <class Visit>
  JRES_INLINE void for_each_row(const Visit& visit) const {
    for (Index lane = 0; lane < kSize; ++lane) {
      array_.with_row(members_[lane], [&](auto row) { visit(row, lane); });
    }
  }

  // `visit(first)` for blocks that cover a length. The last may overlap the one before.
  template <class Visit>
  JRES_INLINE static void for_each_block(Index length, const Visit& visit) {
    for (Index first = 0; first < length; first += kSize) {
      visit(std::min(first, length - kSize));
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
