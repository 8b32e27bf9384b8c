// A float with as many words of digits as it takes, and an exponent that never overflows. It is slow.

#pragma once

#include <cmath>
#include <limits>

#include "numbers.h"

namespace jres {

// A Real. Its operations cut off what does not fit.
template <int Words>
class LongFloat {
 public:
  static constexpr int kBits = 64 * Words - 8;

  LongFloat() = default;

  // NOLINTNEXTLINE(google-explicit-constructor): it stands in for a double.
  LongFloat(double value) : digits_{}, exponent_(0), is_negative_(value < 0), is_nan_(!std::isfinite(value)) {
    if (!is_nan_) {
      const double fraction = std::frexp(std::abs(value), &exponent_);
      digits_[0] = static_cast<Word>(std::ldexp(fraction, kWordBits));
    }
  }

  explicit operator double() const { return times_power_of_two(0); }

  [[gnu::noinline]] friend LongFloat operator+(const LongFloat& a, const LongFloat& b) {
    if (a.is_nan_ || b.is_zero()) {
      return a;
    }
    if (b.is_nan_ || a.is_zero()) {
      return b;
    }
    const bool a_is_larger = a.exponent_ != b.exponent_ ? a.exponent_ > b.exponent_ : a.digits_ > b.digits_;
    LongFloat sum = a_is_larger ? a : b;
    const LongFloat& smaller = a_is_larger ? b : a;
    const Digits aligned = shifted_down(smaller.digits_, sum.exponent_ - smaller.exponent_);
    if (a.is_negative_ != b.is_negative_) {
      subtract(sum.digits_, aligned);
      sum.normalise();
    } else if (add(sum.digits_, aligned)) {
      sum.digits_ = shifted_down(sum.digits_, 1);
      sum.digits_[0] |= Word{1} << (kWordBits - 1);
      ++sum.exponent_;
    }
    return sum;
  }

  friend LongFloat operator-(LongFloat a) {
    a.is_negative_ = !a.is_negative_;
    return a;
  }

  // Long multiplication, without the products that lie wholly past the last word.
  [[gnu::noinline]] friend LongFloat operator*(const LongFloat& a, const LongFloat& b) {
    LongFloat product{};
    product.is_nan_ = a.is_nan_ || b.is_nan_;
    if (product.is_nan_ || a.is_zero() || b.is_zero()) {
      return product;
    }
    std::array<Word, Words + 1> digits{};
    for (int i = Words - 1; i >= 0; --i) {
      TwoWords carry = 0;
      for (int j = Words - 1 - i; j >= 0 && a.digits_[i] != 0; --j) {
        carry += TwoWords{a.digits_[i]} * b.digits_[j] + digits[i + j + 1];
        digits[i + j + 1] = static_cast<Word>(carry);
        carry >>= kWordBits;
      }
      digits[i] = static_cast<Word>(carry);
    }
    std::copy_n(digits.begin(), Words, product.digits_.begin());
    product.exponent_ = a.exponent_ + b.exponent_;
    product.is_negative_ = a.is_negative_ != b.is_negative_;
    product.normalise();
    return product;
  }

  bool is_zero() const { return digits_[0] == 0 && !is_nan_; }
  bool is_positive() const { return digits_[0] != 0 && !is_negative_; }
  double rounding() const { return std::abs(times_power_of_two(-kBits)); }

  // Each step of Newton's method doubles the digits.
  [[gnu::noinline]] LongFloat inverse() const {
    LongFloat x = 1 / times_power_of_two(-exponent_);
    x.exponent_ -= exponent_;
    for (int bits = std::numeric_limits<double>::digits - 2; bits < kWordBits * Words; bits *= 2) {
      x = x + x * (-(*this * x) + 1);
    }
    return x;
  }

 private:
  using Word = std::uint64_t;
  using TwoWords = __uint128_t;
  using Digits = std::array<Word, Words>;
  static constexpr int kWordBits = 64;

  // No result is that large or small unless the matrix is singular, and sums of two such exponents fit.
  static constexpr int kLargestExponent = 1 << 28;

  double times_power_of_two(int exponent) const {
    const double size = std::ldexp(static_cast<double>(digits_[0]), exponent_ + exponent - kWordBits);
    return is_nan_ ? std::numeric_limits<double>::quiet_NaN() : (is_negative_ ? -size : size);
  }

  // The word that starts at this bit, counted from the first digit. Outside the digits there are zeros.
  static Word word_at(const Digits& digits, int bit) {
    const auto word = [&](int index) { return 0 <= index && index < Words ? digits[index] : 0; };
    const int index = bit >> 6;
    const TwoWords both = TwoWords{word(index)} << kWordBits | word(index + 1);
    return static_cast<Word>(both << (bit & 63) >> kWordBits);
  }

  static Digits shifted_down(const Digits& digits, int bits) {
    Digits shifted;
    for (int i = 0; i < Words; ++i) {
      shifted[i] = word_at(digits, kWordBits * i - bits);
    }
    return shifted;
  }

  // Returns the carry.
  static bool add(Digits& sum, const Digits& other) {
    TwoWords carry = 0;
    for (int i = Words - 1; i >= 0; --i) {
      carry += TwoWords{sum[i]} + other[i];
      sum[i] = static_cast<Word>(carry);
      carry >>= kWordBits;
    }
    return carry != 0;
  }

  static void subtract(Digits& larger, const Digits& smaller) {
    Word borrow = 0;
    for (int i = Words - 1; i >= 0; --i) {
      const TwoWords difference = TwoWords{larger[i]} - smaller[i] - borrow;
      larger[i] = static_cast<Word>(difference);
      borrow = static_cast<Word>(difference >> kWordBits) & 1;
    }
  }

  void normalise() {
    int zeros = 0;
    for (int i = 0; i < Words && zeros == kWordBits * i; ++i) {
      zeros += std::countl_zero(digits_[i]);
    }
    if (zeros > 0) {
      digits_ = shifted_down(digits_, -zeros);
    }
    exponent_ = std::clamp(exponent_ - zeros, -kLargestExponent, kLargestExponent);
  }

  Digits digits_;  // A fraction from ½ up to 1, with its highest word first, or 0.
  int exponent_;
  bool is_negative_;
  bool is_nan_;
};

}  // namespace jres
