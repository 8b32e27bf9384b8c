// The one target that XLA calls. It only translates, and lets no exception reach XLA.

#include "xla/ffi/api/ffi.h"

#include <new>
#include <string>

#include "call.h"
#include "export.h"

namespace jres {
namespace {

namespace ffi = xla::ffi;

Dtype dtype_of(ffi::DataType type) {
  switch (type) {
    case ffi::DataType::S32:
      return Dtype::kInt32;
    case ffi::DataType::F32:
      return Dtype::kFloat32;
    case ffi::DataType::F64:
      return Dtype::kFloat64;
    default:
      return Dtype::kOther;
  }
}

Array array_of(const ffi::AnyBuffer& buffer) {
  const auto shape = buffer.dimensions();
  require(shape.size() == 2, "an array must have two axes");
  return {dtype_of(buffer.element_type()), shape[0], shape[1], buffer.untyped_data()};
}

Call call_of(const Options& options, ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  std::vector<Array> inputs;
  for (std::size_t i = 0; i < arguments.size(); ++i) {
    const auto buffer = arguments.get<ffi::AnyBuffer>(i);
    require(buffer.has_value(), "an argument is no array");
    inputs.push_back(array_of(buffer.value()));
  }
  std::vector<Array> outputs;
  for (std::size_t i = 0; i < results.size(); ++i) {
    auto buffer = results.get<ffi::AnyBuffer>(i);
    require(buffer.has_value(), "a result is no array");
    outputs.push_back(array_of(*buffer.value()));
  }
  return {options, inputs, outputs};
}

ffi::Error handle(ffi::ThreadPool xla_pool, ffi::Span<const std::int64_t> options, std::string_view /*to_export*/,
                  ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  try {
    const Call call = call_of(Options::of({options.begin(), options.size()}), arguments, results);
    const auto schedule = [&](std::function<void()> task) { xla_pool.Schedule(std::move(task)); };
    const Pool pool{static_cast<int>(xla_pool.num_threads()), schedule};
    run(call, Threads(pool));
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "A kernel of jres ran out of memory."};
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("A kernel of jres refused its arguments: ") + error.what() + ".");
  }
}

XLA_FFI_DEFINE_HANDLER(kHandler, handle,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Attr<ffi::Span<const std::int64_t>>("options")
                           .Attr<std::string_view>("to_export")
                           .RemainingArgs()
                           .RemainingRets());

}  // namespace
}  // namespace jres

JRES_EXPORT XLA_FFI_Error* jres_kernel(XLA_FFI_CallFrame* frame) { return jres::kHandler(frame); }
