// Positions, ranges of them, and the one error that bad arguments raise.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

// For the smallest steps of the inner loops, which a compiler would stop inlining once a file has grown large.
// Those that the CUDA kernel shares must also be compiled for the card.
#if defined(__CUDACC__)
#define JRES_INLINE __host__ __device__ __forceinline__
#elif defined(__OPTIMIZE__)
#define JRES_INLINE [[gnu::always_inline]] inline
#else
#define JRES_INLINE inline
#endif

namespace jres {

using Index = std::ptrdiff_t;

// Tables hold 32 bits, which is what JAX has with x64 off.
using Stored = std::int32_t;

// No row, no place, or no front.
constexpr Stored kNone = -1;

// From `begin` up to `end`, which is left out.
struct Range {
  Index begin;
  Index end;

  Index size() const { return end - begin; }
  bool empty() const { return end <= begin; }

  // Piece i, if the range is cut into pieces of this length. The last may be shorter.
  Range piece(Index i, Index length) const { return {begin + i * length, std::min(begin + (i + 1) * length, end)}; }
};

constexpr Index divide_rounding_up(Index count, Index divisor) { return (count + divisor - 1) / divisor; }

constexpr Index round_up(Index count, Index multiple) { return divide_rounding_up(count, multiple) * multiple; }

inline void require(bool condition, const char* message) {
  if (!condition) {
    throw std::invalid_argument(message);
  }
}

}  // namespace jres
