// The same steps with a team of one thread on a CPU, so that all that surrounds them can be tried without a card.

#include "binding.h"

namespace jres::cuda {
namespace {

struct Alone {
  template <class Step>
  void each(int count, const Step& step) const {
    for (int i = 0; i < count; ++i) {
      step(i);
    }
  }

  template <class Real>
  void add(Real& target, Real x) const {
    target += x;
  }
};

ffi::Error handle_alone(ffi::Span<const std::int64_t> options, std::string_view /*to_export*/,
                        ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  return with_request(options, arguments, results, [](const Request& request) {
    std::vector<std::byte> memory(kMostSharedBytes);
    const auto serve_team = request.is_double() ? serve<double, Alone> : serve<float, Alone>;
    for (Index team = 0; team < request.teams(); ++team) {
      serve_team(Alone(), request, team, memory.data());
    }
    return ffi::Error::Success();
  });
}

XLA_FFI_DEFINE_HANDLER(kStandIn, handle_alone, with_arguments(ffi::Ffi::Bind()));

}  // namespace
}  // namespace jres::cuda

JRES_EXPORT XLA_FFI_Error* jres_block(XLA_FFI_CallFrame* frame) { return jres::cuda::kStandIn(frame); }
