// What the targets for a CPU and for a card share: their signature, the way to their buffers, and their refusal.

#pragma once

#include <exception>
#include <functional>
#include <numeric>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "index.h"
#include "xla/ffi/api/ffi.h"

namespace jres {

namespace ffi = xla::ffi;

// What follows any context in a handler's signature. `call_target` in library.py passes these.
template <class Binding>
auto with_arguments(Binding&& binding) {
  return std::forward<Binding>(binding)
      .template Attr<ffi::Span<const std::int64_t>>("options")
      .template Attr<std::string_view>("to_export")
      .RemainingArgs()
      .RemainingRets();
}

// A buffer's first axis runs over the members, and each has all the others as its row.
inline Index row_length(const ffi::AnyBuffer& buffer) {
  const auto shape = buffer.dimensions();
  return std::accumulate(shape.begin() + 1, shape.end(), Index{1}, std::multiplies());
}

// A target's own view of a buffer.
template <class View>
using ViewOf = View (*)(const ffi::AnyBuffer&);

template <class View>
View checked_view(const ffi::AnyBuffer& buffer, ViewOf<View> view_of) {
  require(buffer.dimensions().size() > 0, "an array must have an axis for the members");
  return view_of(buffer);
}

template <class View>
std::vector<View> views_of(ffi::RemainingArgs arguments, ViewOf<View> view_of) {
  std::vector<View> views;
  for (std::size_t i = 0; i < arguments.size(); ++i) {
    const auto buffer = arguments.get<ffi::AnyBuffer>(i);
    require(buffer.has_value(), "an argument is no array");
    views.push_back(checked_view(buffer.value(), view_of));
  }
  return views;
}

template <class View>
std::vector<View> views_of(ffi::RemainingRets results, ViewOf<View> view_of) {
  std::vector<View> views;
  for (std::size_t i = 0; i < results.size(); ++i) {
    auto buffer = results.get<ffi::AnyBuffer>(i);
    require(buffer.has_value(), "a result is no array");
    views.push_back(checked_view(*buffer.value(), view_of));
  }
  return views;
}

inline ffi::Error refusal(const std::exception& error) {
  return ffi::Error::InvalidArgument(std::string("A kernel of jres refused its arguments: ") + error.what() + ".");
}

}  // namespace jres
