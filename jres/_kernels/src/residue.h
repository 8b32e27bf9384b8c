// Integers modulo the prime 2⁶¹ − 1, in which nothing rounds. A pivot is 0 there if it is 0 in the rationals, and on
// random weights otherwise only once in 10¹⁸ times.

#pragma once

#include <cmath>

#include "numbers.h"

namespace jres {

// A Real, as far as the forward sweep and the solves go.
class Residue {
 public:
  Residue() = default;

  // Of a whole number of 32 bits. Anything else becomes 0.
  Residue(double whole)  // NOLINT(google-explicit-constructor): it stands in for a double.
      : value_(std::abs(whole) <= 0x1p31 ? reduced(kPrime + static_cast<Word>(static_cast<std::int64_t>(whole))) : 0) {}

  explicit operator double() const { return static_cast<double>(value_); }

  static Residue of_bits(std::uint64_t bits) {
    Residue residue;
    residue.value_ = reduced(bits);
    return residue;
  }

  friend Residue operator+(Residue a, Residue b) { return of_bits(a.value_ + b.value_); }
  friend Residue operator-(Residue a) { return of_bits(kPrime - a.value_); }
  friend Residue operator*(Residue a, Residue b) { return of_bits(folded(TwoWords{a.value_} * b.value_)); }

  bool is_zero() const { return value_ == 0; }
  bool is_positive() const { return value_ != 0; }

  // By Fermat, it is the power p − 2 = 4 (2⁵⁹ − 1) + 1. Each step doubles a run of ones in the exponent, or adds one.
  Residue inverse() const {
    Residue power = *this;
    int ones = 1;
    for (const int next : {2, 3, 6, 7, 14, 28, 29, 58, 59}) {
      power = power.squared(next - ones) * (next == 2 * ones ? power : *this);
      ones = next;
    }
    return power.squared(2) * *this;
  }

  // One row in a matrix product, as `wide_product.h` describes it. Its sum is reduced only at the end.
  class Rows {
   public:
    static constexpr Index kCount = 1;

    static Rows of(std::span<const Residue> column) {
      Rows rows{};
      rows.low_ = column[0].value_;
      return rows;
    }

    JRES_INLINE void add_product(const Rows& a, Residue b) {
      const TwoWords product = TwoWords{static_cast<Word>(a.low_)} * b.value_;
      low_ += product;
      carries_ += low_ < product ? 1 : 0;
    }

    // 2⁶⁴ is 8 here, and so 2¹²⁸ is 64.
    void add_to(std::span<Residue> column) const {
      const Residue high = of_bits(static_cast<Word>(low_ >> 64)) * of_bits(8);
      column[0] = column[0] + of_bits(static_cast<Word>(low_)) + high + of_bits(64 * carries_);
    }

   private:
    __uint128_t low_;
    std::uint64_t carries_;
  };

 private:
  using Word = std::uint64_t;
  using TwoWords = __uint128_t;
  static constexpr int kPrimeBits = 61;
  static constexpr Word kPrime = (Word{1} << kPrimeBits) - 1;

  // 2⁶¹ is 1, so the high bits may be added to the low ones.
  static Word folded(TwoWords x) { return (static_cast<Word>(x) & kPrime) + static_cast<Word>(x >> kPrimeBits); }

  static Word reduced(Word x) {
    const Word once = folded(x);
    return std::min(once, once - kPrime);
  }

  Residue squared(int times) const {
    Residue power = *this;
    for (int i = 0; i < times; ++i) {
      power = power * power;
    }
    return power;
  }

  Word value_;
};

}  // namespace jres
