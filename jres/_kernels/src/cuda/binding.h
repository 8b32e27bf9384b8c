// From XLA's arguments to a request, for a card and for its stand-in alike. No exception reaches XLA.

#pragma once

#include <string>
#include <vector>

#include "../export.h"
#include "request.h"
#include "xla/ffi/api/ffi.h"

namespace jres::cuda {

namespace ffi = xla::ffi;

inline Table table_of(const ffi::AnyBuffer& buffer) {
  const auto shape = buffer.dimensions();
  require(shape.size() == 2, "an array must have two axes");
  return {buffer.untyped_data(), shape[0], shape[1], static_cast<Index>(ffi::ByteWidth(buffer.element_type()))};
}

// `run(request)` returns an error of its own.
template <class Run>
ffi::Error with_request(ffi::Span<const std::int64_t> options, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                        const Run& run) {
  try {
    std::vector<Table> inputs;
    for (std::size_t i = 0; i < arguments.size(); ++i) {
      const auto buffer = arguments.get<ffi::AnyBuffer>(i);
      require(buffer.has_value(), "an argument is no array");
      inputs.push_back(table_of(buffer.value()));
    }
    std::vector<Table> outputs;
    for (std::size_t i = 0; i < results.size(); ++i) {
      auto buffer = results.get<ffi::AnyBuffer>(i);
      require(buffer.has_value(), "a result is no array");
      outputs.push_back(table_of(*buffer.value()));
    }
    const Request request = checked_request({options.begin(), options.size()}, inputs, outputs);
    return request.teams() == 0 ? ffi::Error::Success() : run(request);
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("A kernel of jres refused its arguments: ") + error.what() + ".");
  }
}

// What follows any context in a handler's signature.
template <class Binding>
auto with_arguments(Binding&& binding) {
  return std::forward<Binding>(binding)
      .template Attr<ffi::Span<const std::int64_t>>("options")
      .template Attr<std::string_view>("to_export")
      .RemainingArgs()
      .RemainingRets();
}

}  // namespace jres::cuda

// As in `blocks.py`. It rises with every change to the call.
JRES_EXPORT inline __attribute__((used)) int jres_block_version() { return 1; }

JRES_EXPORT inline __attribute__((used)) int jres_largest_block(int real_bytes) {
  constexpr int kOfFloats = jres::cuda::largest_order<float>();
  constexpr int kOfDoubles = jres::cuda::largest_order<double>();
  return real_bytes == sizeof(double) ? kOfDoubles : kOfFloats;
}
