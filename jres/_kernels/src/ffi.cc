// The one target that XLA calls. It only translates, and lets no exception reach XLA.

#include <new>

#include "call.h"
#include "export.h"
#include "xla_call.h"

namespace jres {
namespace {

Dtype dtype_of(ffi::DataType type) {
  switch (type) {
    case ffi::DataType::S8:
      return Dtype::kInt8;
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
  return {dtype_of(buffer.element_type()), buffer.dimensions()[0], row_length(buffer), buffer.untyped_data()};
}

ffi::Error handle(ffi::ThreadPool xla_pool, ffi::Span<const std::int64_t> options, std::string_view /*to_export*/,
                  ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  try {
    const Call call{Options::of({options.begin(), options.size()}), views_of(arguments, array_of),
                    views_of(results, array_of)};
    const auto schedule = [&](std::function<void()> task) { xla_pool.Schedule(std::move(task)); };
    const Pool pool{static_cast<int>(xla_pool.num_threads()), schedule};
    run(call, Threads(pool));
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "A kernel of jres ran out of memory."};
  } catch (const std::exception& error) {
    return refusal(error);
  }
}

XLA_FFI_DEFINE_HANDLER(kHandler, handle, with_arguments(ffi::Ffi::Bind().Ctx<ffi::ThreadPool>()));

}  // namespace
}  // namespace jres

JRES_EXPORT XLA_FFI_Error* jres_kernel(XLA_FFI_CallFrame* frame) { return jres::kHandler(frame); }
