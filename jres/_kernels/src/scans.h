// The largest of a member's numbers, on vectors.
//
// These arrays are short. A compiler's own vector loop spends longer on its scalar tail than on all the rest, and for
// floats it makes none at all.

#pragma once

#include <span>

#include "numbers.h"

namespace jres {

// `visit(vector, first_place)` until every value has come. Some may come twice, and so may the `filler`.
template <class Element, class Visit>
JRES_INLINE void for_each_vector(std::span<const Element> values, Element filler, const Visit& visit) {
  constexpr Index kSize = kVectorBytes / Index{sizeof(Element)};
  const Index length = std::ssize(values);
  if (length < kSize) {
    VectorOf<Element> filled = VectorOf<Element>{} + filler;
    std::ranges::copy(values, reinterpret_cast<Element*>(&filled));
    visit(filled, Index{0});
    return;
  }
  for (Index next = 0; next < length; next += kSize) {
    const Index first_place = std::min(next, length - kSize);
    VectorOf<Element> vector;
    std::memcpy(&vector, &values[first_place], sizeof(vector));
    visit(vector, first_place);
  }
}

// Lane by lane.
template <class Vector>
JRES_INLINE Vector maximum(Vector a, Vector b) {
  return a > b ? a : b;
}

template <class Element, class Vector>
JRES_INLINE Element largest_lane(Vector vector) {
  return fold_by_halves<Element>(vector, [](auto a, auto b) { return maximum(a, b); });
}

// The largest of their roundings, or NaN.
template <class Real>
Error<Real> largest_rounding(std::span<const Real> values) {
  if constexpr (std::is_floating_point_v<Real>) {
    // Without the sign, floats have the order of their bits, and NaN comes last.
    using Bits = std::conditional_t<kIsSingle<Real>, std::int32_t, std::int64_t>;
    VectorOf<Bits> largest{};
    for_each_vector(values, Real{}, [&](VectorOf<Real> vector, Index /*first_place*/) {
      largest = maximum(largest, std::bit_cast<VectorOf<Bits>>(vector) & std::numeric_limits<Bits>::max());
    });
    return rounding_of(std::bit_cast<Real>(largest_lane<Bits>(largest)));
  } else {
    Error<Real> largest{};
    for (const Real& value : values) {
      largest = larger(largest, rounding_of(value));
    }
    return largest;
  }
}

}  // namespace jres
