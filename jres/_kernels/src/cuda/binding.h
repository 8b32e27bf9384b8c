// From XLA's arguments to a request, for a card and for its stand-in alike. No exception reaches XLA.

#pragma once

#include <vector>

#include "../export.h"
#include "../xla_call.h"
#include "request.h"

namespace jres::cuda {

inline Table table_of(const ffi::AnyBuffer& buffer) {
  const auto item_bytes = static_cast<Index>(ffi::ByteWidth(buffer.element_type()));
  return {buffer.untyped_data(), buffer.dimensions()[0], row_length(buffer), item_bytes};
}

// `run(request)` returns an error of its own.
template <class Run>
ffi::Error with_request(ffi::Span<const std::int64_t> options, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                        const Run& run) {
  try {
    const std::vector<Table> inputs = views_of(arguments, table_of);
    const std::vector<Table> outputs = views_of(results, table_of);
    const Request request = checked_request({options.begin(), options.size()}, inputs, outputs);
    return request.teams() == 0 ? ffi::Error::Success() : run(request);
  } catch (const std::exception& error) {
    return refusal(error);
  }
}

}  // namespace jres::cuda

// As in `blocks.py`. It rises with every change to the call.
JRES_EXPORT inline __attribute__((used)) int jres_block_version() { return 2; }

JRES_EXPORT inline __attribute__((used)) int jres_largest_block(int real_bytes) {
  constexpr int kOfFloats = jres::cuda::largest_order<float>();
  constexpr int kOfDoubles = jres::cuda::largest_order<double>();
  return real_bytes == sizeof(double) ? kOfDoubles : kOfFloats;
}
