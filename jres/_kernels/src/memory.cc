#include "memory.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace jres {
namespace {

constexpr Index kVectorAlignment = 64;
constexpr Index kHugePage = Index{1} << 21;

}  // namespace

Allocation::Allocation(Index bytes) : bytes_(bytes) {
  const Index alignment = bytes >= kHugePage ? kHugePage : kVectorAlignment;
  auto room = static_cast<std::size_t>(bytes + alignment);
  owner_.reset(new std::byte[room]);
  data_ = owner_.get();
  std::align(alignment, bytes, data_, room);
#ifdef __linux__
  // Touching fresh memory page by page can take longer than the arithmetic on it. This is only advice, and may fail.
  if (alignment == kHugePage) {
    madvise(data_, bytes, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace jres
