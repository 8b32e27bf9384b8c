// What the sweeps count in.
//
// A Real is a float, a double, or a vector of those with one member of a batch in each lane. A pack is one vector
// register of Reals: several rows of one member, or one row of several members. All arithmetic is written for both.
//
// A Real may also be wide: a class with more digits, or with exact ones. Its pack is a single one of them.
//
// A number with derivatives has several Reals as its parts. Part s is the mixed derivative along the directions whose
// bits are set in s. So one direction makes a dual number, with two parts, and each further one doubles them.

#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <functional>
#include <limits>
#include <span>
#include <type_traits>
#include <utility>

#include "index.h"

namespace jres {

#if defined(__AVX512F__)
constexpr Index kVectorBytes = 64;
constexpr int kVectorRegisters = 32;
#elif defined(__AVX__)
constexpr Index kVectorBytes = 32;
constexpr int kVectorRegisters = 16;
#elif defined(__aarch64__)
constexpr Index kVectorBytes = 16;
constexpr int kVectorRegisters = 32;
#else
constexpr Index kVectorBytes = 16;
constexpr int kVectorRegisters = 16;
#endif

template <class Element>
using VectorOf [[gnu::vector_size(kVectorBytes)]] = Element;
using Floats = VectorOf<float>;
using Doubles = VectorOf<double>;

template <class Real>
constexpr bool kIsSingle = std::is_same_v<Real, float> || std::is_same_v<Real, Floats>;

template <class Real>
constexpr bool kIsWide = std::is_class_v<Real>;

template <class Real>
concept Wide = requires(Real x) {
  x.inverse();
};

template <class Real>
using Scalar = std::conditional_t<kIsSingle<Real>, float, double>;

template <class Real>
using Pack = std::conditional_t<kIsWide<Real>, Real, std::conditional_t<kIsSingle<Real>, Floats, Doubles>>;

// The members in a Real, and the rows in a pack. One of the two is 1.
template <class Real>
constexpr Index kLanes = kIsWide<Real> ? 1 : Index{sizeof(Real)} / Index{sizeof(Scalar<Real>)};
template <class Real>
constexpr Index kPackRows = kIsWide<Real> ? 1 : kVectorBytes / Index{sizeof(Real)};

// A wide class has only +, * and the negative. The other operators follow from those.
template <Wide Real>
JRES_INLINE Real operator-(const Real& a, const std::type_identity_t<Real>& b) {
  return a + -b;
}

template <Wide Real>
JRES_INLINE Real& operator+=(Real& a, const std::type_identity_t<Real>& b) {
  return a = a + b;
}

template <Wide Real>
JRES_INLINE Real& operator-=(Real& a, const std::type_identity_t<Real>& b) {
  return a = a - b;
}

constexpr double power_of_two(int exponent) { return std::bit_cast<double>(std::int64_t{1023 + exponent} << 52); }

// ε is 2 to the minus this.
template <class Real>
constexpr int bits_of() {
  if constexpr (kIsWide<Real>) {
    return Real::kBits;
  } else {
    return std::numeric_limits<Scalar<Real>>::digits - 1;
  }
}

// An estimate of a relative error, for each lane.
template <class Real>
using Error = std::conditional_t<kIsWide<Real>, double, Real>;

// ε |x|.
template <class Real>
JRES_INLINE Error<Real> rounding_of(const Real& x) {
  if constexpr (kIsWide<Real>) {
    return x.rounding();
  } else {
    return (x < 0 ? -x : x) * std::numeric_limits<Scalar<Real>>::epsilon();
  }
}

// It is NaN if either is.
template <class Real>
JRES_INLINE Real larger(Real a, Real b) {
  return a >= b || a != a ? a : b;
}

// The finaliser of SplitMix64, for numbers that look random and are the same in every run.
JRES_INLINE std::uint64_t scrambled(Index seed) {
  std::uint64_t bits = static_cast<std::uint64_t>(seed + 1) * 0x9E3779B97F4A7C15;
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return bits ^ bits >> 31;
}

template <class Real>
JRES_INLINE void add_multiple(Real* target, Real factor, const Real* source, Index count) {
#pragma omp simd
  for (Index i = 0; i < count; ++i) {
    target[i] += factor * source[i];
  }
}

// The packs that hold any of these rows.
template <class Real>
JRES_INLINE Range packs_of(Range rows) {
  constexpr auto kRows = static_cast<std::size_t>(kPackRows<Real>);  // Unsigned division is a plain shift.
  const auto begin = static_cast<std::size_t>(rows.begin);
  const auto end = static_cast<std::size_t>(rows.end);
  return {static_cast<Index>(begin / kRows), static_cast<Index>((end + kRows - 1) / kRows)};
}

template <class Vector, class Integer, Integer... Values>
JRES_INLINE Vector counting(std::integer_sequence<Integer, Values...> /*values*/) {
  return Vector{Values...};
}

// One of those packs, with zeros in the rows that lie outside the range. They may have held anything, even NaN.
template <class Real>
JRES_INLINE Pack<Real> only_rows(Pack<Real> pack, Index pack_index, Range rows) {
  if constexpr (kPackRows<Real> == 1) {
    return pack;
  } else {
    using Mask = decltype(pack < pack);
    using Integer = std::remove_reference_t<decltype(Mask{}[0])>;
    const Mask row = counting<Mask>(std::make_integer_sequence<Integer, kPackRows<Real>>());
    const Index first = pack_index * kPackRows<Real>;
    const auto begin = static_cast<Integer>(rows.begin - first);
    const auto end = static_cast<Integer>(rows.end - first);
    return row >= begin && row < end ? pack : Pack<Real>{};
  }
}

// Taking the vector's address instead would keep it in memory throughout the loop that made it.
template <std::size_t First, class Part, class Vector, std::size_t... Lane>
JRES_INLINE Part lanes_from(Vector vector, std::index_sequence<Lane...> /*lanes*/) {
  return Part{vector[First + Lane]...};
}

// Combining one half of a vector with the other again and again takes few steps. A sum also rounds least that way.
template <class Element, class Vector, class Combine>
JRES_INLINE Element fold_by_halves(Vector vector, const Combine& combine) {
  if constexpr (sizeof(Vector) == 2 * sizeof(Element)) {
    return combine(Element{vector[0]}, Element{vector[1]});
  } else {
    using Half [[gnu::vector_size(sizeof(Vector) / 2)]] = Element;
    constexpr std::size_t kHalf = sizeof(Half) / sizeof(Element);
    const auto lower = lanes_from<0, Half>(vector, std::make_index_sequence<kHalf>());
    const auto upper = lanes_from<kHalf, Half>(vector, std::make_index_sequence<kHalf>());
    return fold_by_halves<Element>(combine(lower, upper), combine);
  }
}

template <class Real>
JRES_INLINE Real sum_of_rows(Pack<Real> pack) {
  if constexpr (kPackRows<Real> == 1) {
    return pack;
  } else {
    return fold_by_halves<Real>(pack, std::plus());
  }
}

template <class Real>
JRES_INLINE auto& in_lane(Real& number, Index lane) {
  if constexpr (kLanes<Real> == 1) {
    return number;
  } else {
    return reinterpret_cast<Scalar<Real>*>(&number)[lane];
  }
}

// Of each two runs of `Run` lanes, a's and then b's first one, or with `Second` their second one.
template <std::size_t Run, bool Second, class Vector, std::size_t... Lane>
JRES_INLINE Vector runs_of(Vector a, Vector b, std::index_sequence<Lane...> /*lanes*/) {
  return Vector{((Lane & Run) == 0 ? a : b)[Second ? Lane | Run : Lane & ~Run]...};
}

// Each round exchanges one bit of the lane's number with that of the vector's.
template <std::size_t Run = 1, class Vector, std::size_t Size>
JRES_INLINE void transpose(std::array<Vector, Size>& square) {
  if constexpr (Run < Size) {
#pragma GCC unroll 16
    for (std::size_t i = 0; i < Size; ++i) {
      if ((i & Run) == 0) {
        const Vector a = square[i];
        const Vector b = square[i + Run];
        square[i] = runs_of<Run, false>(a, b, std::make_index_sequence<Size>());
        square[i + Run] = runs_of<Run, true>(a, b, std::make_index_sequence<Size>());
      }
    }
    transpose<2 * Run>(square);
  }
}

// `use(parts)`. Where the arithmetic is quick, the usual counts are constants, so that their loops are written out.
template <class Real, class Use>
JRES_INLINE void with_parts(Index parts, const Use& use) {
  if constexpr (!kIsWide<Real>) {
    if (parts == 1) {
      return use(std::integral_constant<Index, 1>());
    }
    if (parts == 2) {
      return use(std::integral_constant<Index, 2>());
    }
  }
  use(parts);
}

// The product rule: part `whole` of x y is the sum of x[left] y[right] over the calls `add(left, right)`.
// The call with left = 0 comes last.
template <class Add>
JRES_INLINE void for_each_split(Index whole, const Add& add) {
  for (Index left = whole; left > 0; left = (left - 1) & whole) {
    add(left, whole - left);
  }
  add(0, whole);
}

}  // namespace jres
