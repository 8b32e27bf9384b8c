"""Tensors to JAX arrays and back, by DLPack.

DLPack shares memory, and JAX assumes that an array never changes. So what either side keeps is a copy on the device. A
change in place then reaches neither what JAX has saved for the backward pass, nor the arrays of a network.
"""

from collections.abc import Iterable

import jax
import numpy as np
import torch
from jaxtyping import Array

_FOR_TRANSFORMS = "Use torch.autograd, and for a batch put jax.vmap inside the function."
_USUAL_DTYPES = torch.float32, torch.float64, torch.int64, torch.int32, torch.bool


def device_of(tensors: Iterable[torch.Tensor]) -> torch.device | None:
    """Where a call runs. As in PyTorch, a scalar or an index on the CPU follows the tensors on a card."""
    devices = [tensor.device for tensor in tensors]
    return next((device for device in devices if device.type != "cpu"), devices[0] if devices else None)


def array_of(tensor: torch.Tensor, device: torch.device | None, *, is_kept: bool = True) -> Array | np.ndarray:
    """The values of a dense tensor on this device, under the present x64 setting.

    Unless JAX keeps them past the call, a CPU need not copy them.
    """
    if torch.func.debug_unwrap(tensor) is not tensor:
        raise NotImplementedError(f"jres.to_torch does not work under torch.func's transforms. {_FOR_TRANSFORMS}")
    if torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None:
        raise NotImplementedError("jres.to_torch has no forward-mode derivative. Put jax.jvp inside the function.")
    if tensor.dtype in (torch.int64, torch.uint64) and not jax.enable_x64.value and not tensor.is_meta:
        check_integers_fit(tensor.numpy(force=True))

    try:
        device = device or tensor.device
        # `jit` takes a NumPy array in a fraction of the time.
        goes_by_numpy = device.type == "cpu" and tensor.dtype in _USUAL_DTYPES and jax.default_backend() == "cpu"
        if goes_by_numpy and not is_kept and type(tensor) is torch.Tensor:
            return tensor.numpy(force=True)
        # A new tensor is plain, contiguous and aligned, whatever view or subclass it is filled from.
        copy = torch.empty(tensor.shape, dtype=tensor.dtype, device=device).copy_(tensor.detach())
        return copy.numpy() if goes_by_numpy else _shared_with_jax(copy)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        error.add_note(
            f"jres.to_torch could not hand JAX a tensor of {tensor.dtype} on the device '{tensor.device}'. JAX must "
            "be installed for that device, and gradients cannot be batched, as they are by vectorize=True."
        )
        raise


def tensor_of(array: Array, device: torch.device | None) -> torch.Tensor:
    """The values of an array, on this device or else on its own."""
    shared = torch.from_dlpack(array)
    copy = shared.to(device=device, copy=True)
    if shared.is_cuda:  # The copy is only queued, and JAX may use the memory again as soon as `shared` is dropped.
        torch.cuda.current_stream(shared.device).synchronize()
    return copy


def saved_tensor_of(array: Array) -> torch.Tensor:
    """For the backward pass. Nothing changes it, so it needs no copy. It remembers the array, to spare the way back."""
    tensor = torch.from_dlpack(array)
    vars(tensor)["jax_array"] = array
    return tensor


def array_of_saved(tensor: torch.Tensor) -> Array:
    """A hook or a checkpoint may have made it anew."""
    return vars(tensor)["jax_array"] if "jax_array" in vars(tensor) else _shared_with_jax(tensor)


def _shared_with_jax(tensor: torch.Tensor) -> Array:
    with torch.cuda.device_of(tensor):  # PyTorch exports a tensor only from the current card.
        return jax.dlpack.from_dlpack(tensor)


def check_integers_fit(values: np.ndarray | np.generic) -> None:
    """With x64 off, JAX keeps the low 32 bits of an integer and says nothing."""
    if values.dtype.kind in "iu" and (values.astype(jax.dtypes.canonicalize_dtype(values.dtype)) != values).any():
        raise ValueError("An argument holds an integer that needs 64 bits. Make the call under jax.enable_x64(True).")
