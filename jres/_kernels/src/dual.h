// A number with one derivative, as a single value. Plain Reals get the same few functions.

#pragma once

#include <span>
#include <vector>

#include "numbers.h"

namespace jres {

template <class Real>
struct Dual {
  Real value;
  Real slope;

  JRES_INLINE friend Dual operator+(Dual a, Dual b) { return {a.value + b.value, a.slope + b.slope}; }
  JRES_INLINE friend Dual operator-(Dual a) { return {-a.value, -a.slope}; }
  JRES_INLINE friend Dual operator*(Dual a, Real b) { return {a.value * b, a.slope * b}; }
  JRES_INLINE friend Dual operator*(Dual a, Dual b) {
    return {a.value * b.value, a.value * b.slope + a.slope * b.value};
  }
  JRES_INLINE Dual& operator+=(Dual other) { return *this = *this + other; }
};

// sum + a b, where a may be a pack of the numbers that b is one of.
template <class Packs, class Real>
JRES_INLINE Packs plus_product(Packs sum, Packs a, Real b) {
  return sum + a * b;
}

template <class Packs, class Real>
JRES_INLINE Dual<Packs> plus_product(Dual<Packs> sum, Dual<Packs> a, Dual<Real> b) {
  return {sum.value + a.value * b.value, sum.slope + a.value * b.slope + a.slope * b.value};
}

// How to read, write and divide a Number, which is a Real or a Dual of one.
template <class Real, class Number>
struct Arithmetic {
  static constexpr bool kIsDual = !std::is_same_v<Real, Number>;

  JRES_INLINE static Real& value_of(Number& number) {
    if constexpr (kIsDual) {
      return number.value;
    } else {
      return number;
    }
  }

  JRES_INLINE static Number one() {
    Number number{};
    value_of(number) += 1;
    return number;
  }

  template <class Span>
  JRES_INLINE static Number read(const std::vector<Span>& parts, Index position) {
    if constexpr (kIsDual) {
      return {parts[0][position], parts[1][position]};
    } else {
      return parts[0][position];
    }
  }

  JRES_INLINE static void write(const std::vector<std::span<Real>>& parts, Index position, Number number) {
    parts[0][position] = value_of(number);
    if constexpr (kIsDual) {
      parts[1][position] = number.slope;
    }
  }

  // x / pivot, where `inverse` is that of the pivot's value. It never squares the pivot, as in `block.h`.
  JRES_INLINE static Number quotient(Number x, Number pivot, Real inverse) {
    if constexpr (kIsDual) {
      const Real value = x.value * inverse;
      return {value, (x.slope - value * pivot.slope) * inverse};
    } else {
      return x * inverse;
    }
  }
};

}  // namespace jres
