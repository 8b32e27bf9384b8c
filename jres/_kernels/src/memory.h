// Memory for fronts, which come and go by the thousand.

#pragma once

#include <array>
#include <bit>
#include <cstring>
#include <memory>
#include <vector>

#include "index.h"

namespace jres {

// Uninitialised, and aligned for any vector.
class Allocation {
 public:
  Allocation() = default;
  explicit Allocation(Index bytes);

  void* data() const { return data_; }

  // What it held may be lost. It at least doubles, since the members of a batch often come in rising size.
  void grow_to(Index bytes) {
    if (bytes > bytes_) {
      *this = Allocation(std::max(bytes, 2 * bytes_));
    }
  }

  template <class Element>
  Element* room_for(Index count) {
    grow_to(count * Index{sizeof(Element)});
    return static_cast<Element*>(data_);
  }

 private:
  std::unique_ptr<std::byte[]> owner_;  // NOLINT(modernize-avoid-c-arrays): a vector would fill it with zeros.
  void* data_ = nullptr;
  Index bytes_ = 0;
};

// One worker's supply of blocks. The one that came back last goes out first, so it is still in the cache.
class alignas(64) Supply {
 public:
  // It goes back to the supply that it came from, so no other thread may be using that at the time.
  struct Loan {
    void* block = nullptr;
    void** spares = nullptr;

    void give_back() const {
      std::memcpy(block, spares, sizeof(void*));
      *spares = block;
    }
  };

  Loan take(Index bytes) {
    const auto size_class = std::bit_width(static_cast<std::size_t>(std::max(bytes, kLeastBytes) - 1));
    void*& spares = spares_[size_class];
    if (spares == nullptr) {
      return {allocations_.emplace_back(Index{1} << size_class).data(), &spares};
    }
    void* block = spares;
    std::memcpy(&spares, block, sizeof(void*));
    return {block, &spares};
  }

 private:
  static constexpr Index kLeastBytes = 2048;

  // For each power of two, a list of the blocks of that size. Each block starts with the address of the next.
  std::array<void*, 64> spares_{};
  std::vector<Allocation> allocations_;
};

}  // namespace jres
