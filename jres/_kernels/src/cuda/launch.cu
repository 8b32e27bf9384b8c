// The team as a CUDA block, and the handler that launches one for each member.

#include "binding.h"

namespace jres::cuda {
namespace {

constexpr int kMostThreads = 256;

struct CudaBlock {
  template <class Step>
  __device__ void each(int count, const Step& step) const {
    for (int i = threadIdx.x; i < count; i += blockDim.x) {
      step(i);
    }
    __syncthreads();
  }

  template <class Real>
  __device__ void add(Real& target, Real x) const {
    if (x != 0) {
      atomicAdd(&target, x);
    }
  }
};

// Shared memory allows few blocks at a time anyway. Told so, the compiler takes registers rather than spill.
template <class Real>
__global__ __launch_bounds__(kMostThreads, 2) void serve_blocks(const __grid_constant__ Request request) {
  extern __shared__ double memory[];
  serve<Real>(CudaBlock(), request, blockIdx.x, memory);
}

template <class Real>
cudaError_t launch(cudaStream_t stream, const Request& request) {
  // The limit is always the same, since other threads may be launching this kernel too.
  const auto limit = cudaFuncAttributeMaxDynamicSharedMemorySize;
  if (const cudaError_t error = cudaFuncSetAttribute(serve_blocks<Real>, limit, kMostSharedBytes)) {
    return error;
  }
  const int threads = std::min<int>(round_up(2 * request.order, kRowThreads), kMostThreads);
  serve_blocks<Real><<<request.teams(), threads, request.shared_bytes<Real>(), stream>>>(request);
  return cudaGetLastError();
}

ffi::Error handle(cudaStream_t stream, ffi::Span<const std::int64_t> options, std::string_view /*to_export*/,
                  ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  return with_request(options, arguments, results, [&](const Request& request) {
    const cudaError_t error = request.is_double() ? launch<double>(stream, request) : launch<float>(stream, request);
    return error == cudaSuccess ? ffi::Error::Success() : ffi::Error::Internal(cudaGetErrorString(error));
  });
}

// It allocates nothing and never waits, so XLA may record it in a command buffer.
XLA_FFI_DEFINE_HANDLER(kHandler, handle, with_arguments(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<cudaStream_t>>()),
                       {ffi::Traits::kCmdBufferCompatible});

}  // namespace
}  // namespace jres::cuda

JRES_EXPORT XLA_FFI_Error* jres_block(XLA_FFI_CallFrame* frame) { return jres::cuda::kHandler(frame); }
