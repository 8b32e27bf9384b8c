// A number as the sum of a few doubles, each of which holds what the one before had to round away.
//
// Sums and products of two doubles are split into their rounded value and its exact error, as in Ogita, Rump and Oishi,
// "Accurate sum and dot product". That has no branches, so it runs on vectors. It needs every operation to be rounded
// as it is written, so a file that includes this must be compiled without contraction.

#pragma once

#include <cmath>

#include "numbers.h"

#ifdef __x86_64__
#include <immintrin.h>
#else
#include <arm_neon.h>
#endif

namespace jres {

// a b + c, rounded once.
JRES_INLINE double fused(double a, double b, double c) { return std::fma(a, b, c); }

JRES_INLINE Doubles fused(Doubles a, Doubles b, Doubles c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__x86_64__)
  return _mm256_fmadd_pd(a, b, c);
#else
  return vfmaq_f64(c, a, b);
#endif
}

// Adds x to the sum, and returns the error of that.
template <class Limb>
JRES_INLINE Limb add_with_error(Limb& sum, Limb x) {
  const Limb old = sum;
  sum = old + x;
  const Limb added = sum - old;
  return (old - (sum - added)) + (x - added);
}

// A running sum. A Limb is a double, or a vector of those.
template <class Limb, int Count>
struct Limbs {
  std::array<Limb, Count> limbs;

  // x must be of about the size that belongs at this limb.
  JRES_INLINE void add_at(int first, Limb x) {
#pragma GCC unroll 4
    for (int i = first; i + 1 < Count; ++i) {
      x = add_with_error(limbs[i], x);
    }
    limbs[Count - 1] += x;
  }

  JRES_INLINE void add(const Limbs& x) {
#pragma GCC unroll 4
    for (int i = 0; i < Count; ++i) {
      add_at(i, x.limbs[i]);
    }
  }

  JRES_INLINE void add_product(const Limbs& a, const Limbs& b) {
#pragma GCC unroll 4
    for (int level = 0; level < Count; ++level) {
#pragma GCC unroll 4
      for (int i = 0; i <= level; ++i) {
        const Limb left = a.limbs[i];
        const Limb right = b.limbs[level - i];
        if (level + 1 == Count) {
          limbs[level] = fused(left, right, limbs[level]);
        } else {
          const Limb product = left * right;
          add_at(level, product);
          add_at(level + 1, fused(left, right, -product));
        }
      }
    }
  }

  // The same sum, with each limb as small as the rounding of the one before.
  JRES_INLINE void normalise() {
#pragma GCC unroll 4
    for (int pass = 1; pass < Count; ++pass) {
#pragma GCC unroll 4
      for (int i = Count - 1; i > 0; --i) {
        limbs[i] = add_with_error(limbs[i - 1], limbs[i]);
      }
    }
  }
};

// A Real. A sum errs relative to its terms and not to itself, which is all that an elimination needs.
template <int Count>
class Expansion {
 public:
  static constexpr int kBits = 50 * Count;

  Expansion() = default;
  Expansion(double value) : sum_{{value}} {}  // NOLINT(google-explicit-constructor): it stands in for a double.
  explicit operator double() const { return sum_.limbs[0]; }

  JRES_INLINE friend Expansion operator+(Expansion a, const Expansion& b) {
    a.sum_.add(b.sum_);
    a.sum_.normalise();
    return a;
  }

  JRES_INLINE friend Expansion operator-(Expansion a) {
#pragma GCC unroll 4
    for (double& limb : a.sum_.limbs) {
      limb = -limb;
    }
    return a;
  }

  JRES_INLINE friend Expansion operator*(const Expansion& a, const Expansion& b) {
    Expansion product{};
    product.sum_.add_product(a.sum_, b.sum_);
    product.sum_.normalise();
    return product;
  }

  bool is_zero() const { return sum_.limbs[0] == 0; }
  bool is_positive() const { return sum_.limbs[0] > 0; }
  double rounding() const { return std::abs(sum_.limbs[0]) * power_of_two(-kBits); }

  // Each step of Newton's method doubles the digits.
  Expansion inverse() const {
    Expansion x = 1 / sum_.limbs[0];
    for (int limbs = 1; limbs < Count; limbs *= 2) {
      x = x + x * (-(*this * x) + 1);
    }
    return x;
  }

  // A vector of rows in a matrix product, as `wide_product.h` describes it.
  class Rows {
   public:
    static constexpr Index kCount = kLanes<Doubles>;

    JRES_INLINE static Rows of(std::span<const Expansion> column) {
      Rows rows{};
      if (std::ssize(column) == kCount) {
        rows.gather(column.data(), std::make_index_sequence<kCount>());
      } else {
        std::array<Expansion, kCount> padded{};
        std::ranges::copy(column, padded.begin());
        rows.gather(padded.data(), std::make_index_sequence<kCount>());
      }
      return rows;
    }

    JRES_INLINE void add_product(const Rows& a, const Expansion& b) {
      Limbs<Doubles, Count> in_every_lane;
#pragma GCC unroll 4
      for (int i = 0; i < Count; ++i) {
        in_every_lane.limbs[i] = b.sum_.limbs[i] - Doubles{};
      }
      sum_.add_product(a.sum_, in_every_lane);
    }

    JRES_INLINE void add_to(std::span<Expansion> column) {
      sum_.add(of(column).sum_);
      sum_.normalise();
      for (Index row = 0; row < std::ssize(column); ++row) {
#pragma GCC unroll 4
        for (int i = 0; i < Count; ++i) {
          column[row].sum_.limbs[i] = sum_.limbs[i][row];
        }
      }
    }

   private:
    template <std::size_t... Row>
    JRES_INLINE void gather(const Expansion* column, std::index_sequence<Row...> /*rows*/) {
#pragma GCC unroll 4
      for (int i = 0; i < Count; ++i) {
        sum_.limbs[i] = Doubles{column[Row].sum_.limbs[i]...};
      }
    }

    Limbs<Doubles, Count> sum_;
  };

 private:
  Limbs<double, Count> sum_;
};

}  // namespace jres
