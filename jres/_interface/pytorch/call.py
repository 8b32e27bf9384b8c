"""One call of a JAX function on tensors: its value, and the pullback if a gradient is wanted."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import torch
from jaxtyping import Array
from torch.fx.experimental.proxy_tensor import get_proxy_mode

from ..._arrays import dense_tensor, is_tensor
from ..._forks import refuse_forked_process
from ..._jax.compilation import filtered_jit
from .exchange import array_of, array_of_saved, check_integers_fit, device_of, saved_tensor_of, tensor_of
from .graph import Gradients, attached

_CANNOT_BE_RECORDED = (
    "jres.to_torch runs outside PyTorch, so {} cannot record it, and would take its results for constants. "
    "Call it outside the recorded module and pass its results in, or use torch.compile."
)


@dataclasses.dataclass(frozen=True)
class _Signature:
    """What a compiled program depends on, besides the leaves of the function and its arguments."""

    structure: Any
    widened: tuple[int, ...]
    """The positions of the leaves that become float64 if they are floats."""
    static_types: tuple[type, ...]
    """Without these, 1, 1.0 and True would share a program, since they are equal."""


def call(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    if torch.compiler.is_exporting():
        raise NotImplementedError(_CANNOT_BE_RECORDED.format("torch.export"))
    if torch.compiler.is_compiling():  # `torch.compile` must not try to trace JAX itself.
        return torch.compiler.disable(_call)(function, args, kwargs)
    return _call(function, args, kwargs)


def _call(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    refuse_forked_process()
    if torch.jit.is_tracing() or get_proxy_mode() is not None:
        raise NotImplementedError(_CANNOT_BE_RECORDED.format("torch.jit.trace or make_fx"))
    # The function may be a pytree too, as a layer is.
    leaves, structure = jax.tree.flatten((function, args, kwargs))
    tensors = {i: dense_tensor(leaf) for i, leaf in enumerate(leaves) if is_tensor(leaf)}
    varied = tuple(i for i, tensor in tensors.items() if tensor.requires_grad and torch.is_grad_enabled())
    device = device_of(tensors.values())
    in_float64 = any(tensor.dtype in (torch.float64, torch.complex128) for tensor in tensors.values())
    built_with_x64 = any(_is_numeric(leaf) and leaf.dtype == np.float64 for leaf in leaves)
    x64 = in_float64 or built_with_x64 or jax.enable_x64.value

    # While gradients are enabled, PyTorch refuses to let a parameter that the function closes over become a constant.
    with jax.enable_x64(x64), torch.enable_grad():
        leaves = [array_of(tensors[i], device) if i in tensors else _passed_on(leaf) for i, leaf in enumerate(leaves)]
        widened = tuple(i for i in range(len(leaves)) if in_float64 and i not in tensors)
        signature = _Signature(structure, widened, tuple(type(leaf) for leaf in leaves if not eqx.is_array(leaf)))
        if varied:
            floats, tangent_map, others = _linearised(signature, leaves, varied)
        else:
            floats, others = _evaluated(signature, leaves)

    floats, float_structure = jax.tree.flatten(floats)
    outputs = [tensor_of(array, device) for array in floats]
    if varied:
        inputs = tuple(jax.ShapeDtypeStruct(leaves[i].shape, leaves[i].dtype) for i in varied)
        # What JAX has saved becomes PyTorch's saved tensors, which a checkpoint can drop or a hook can move.
        saved, without_saved = eqx.partition(tangent_map, _is_numeric)
        saved, saved_structure = jax.tree.flatten(saved)
        devices = [tensors[i].device for i in varied]
        pullback = partial(_pull_back, without_saved, saved_structure, inputs, x64, devices)
        outputs = attached(outputs, [tensors[i] for i in varied], pullback, list(map(saved_tensor_of, saved)))
    others = jax.tree.map(lambda leaf: tensor_of(leaf, device) if _is_numeric(leaf) else leaf, others)
    return eqx.combine(jax.tree.unflatten(float_structure, outputs), others)


def _passed_on(leaf: Any) -> Any:
    """A leaf of the arguments that is no tensor."""
    if isinstance(leaf, np.ndarray | np.generic):
        check_integers_fit(leaf)
        return leaf.copy()  # JAX may share its memory, as it would a tensor's.
    if isinstance(leaf, torch.fx.Proxy):
        raise NotImplementedError(_CANNOT_BE_RECORDED.format("torch.fx"))
    holds_tensors = hasattr(leaf, "requires_grad_")  # as an `nn.Module` and PyTorch Geometric's `Data` do
    if holds_tensors or not (eqx.is_array(leaf) or isinstance(leaf, Hashable)):
        raise TypeError(
            f"jres.to_torch cannot look inside a {type(leaf).__name__}, nor take it for a constant. Pass its tensors "
            "themselves, or in tuples, lists and dicts."
        )
    return leaf


def _is_numeric(leaf: Any) -> bool:
    """Whether it is an array that can be a tensor. A random key cannot."""
    return isinstance(leaf, jax.Array) and not jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _widened(leaf: Any) -> Any:
    is_float = eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)
    return leaf.astype(jnp.float64) if is_float else leaf


@filtered_jit
def _evaluated(signature: _Signature, leaves: list[Any]) -> tuple[Any, Any]:
    """The results in two pytrees: the floats, which have derivatives, and the others."""
    # jres computes in the precision of a network's weights, so a float32 network would narrow float64 tensors.
    leaves = [_widened(leaf) if i in signature.widened else leaf for i, leaf in enumerate(leaves)]
    function, args, kwargs = signature.structure.unflatten(leaves)
    return eqx.partition(function(*args, **kwargs), eqx.is_inexact_array)


@filtered_jit
def _linearised(signature: _Signature, leaves: list[Any], varied: tuple[int, ...]) -> Any:
    """The floats, their derivative in the varied leaves as a linear map, and the other results."""

    def of_varied(*arrays: Array) -> tuple[Any, Any]:
        replacements = dict(zip(varied, arrays))
        return _evaluated(signature, [replacements.get(i, leaf) for i, leaf in enumerate(leaves)])

    return jax.linearize(of_varied, *(leaves[i] for i in varied), has_aux=True)


def _pull_back(
    without_saved: Any,
    saved_structure: Any,
    inputs: tuple[Any, ...],
    x64: bool,
    devices: Sequence[torch.device],
    saved: Sequence[torch.Tensor],
    gradients: Gradients,
) -> Gradients:
    with jax.enable_x64(x64):
        arrays = list(map(array_of_saved, saved))
        tangent_map = eqx.combine(jax.tree.unflatten(saved_structure, arrays), without_saved)
        used = {i: gradient for i, gradient in enumerate(gradients) if gradient is not None}
        cotangents = {i: array_of(dense_tensor(gradient), None, is_kept=False) for i, gradient in used.items()}
        return list(map(tensor_of, _transposed(tangent_map, inputs, cotangents), devices))


@filtered_jit
def _transposed(tangent_map: Any, inputs: tuple[Any, ...], cotangents: dict[int, Array]) -> Any:
    """The gradients of the inputs, from those of the results that are used, by their positions.

    `jax.vjp` would need zeros for the other results, and zero times an infinite derivative is NaN.
    """

    def of_used_results(*tangents: Array) -> dict[int, Array]:
        results = jax.tree.leaves(tangent_map(*tangents))
        return {i: results[i] for i in cotangents}

    # For complex numbers, PyTorch's gradients are the conjugates of JAX's.
    gradients = jax.linear_transpose(of_used_results, *inputs)(jax.tree.map(jnp.conj, cotangents))
    return jax.tree.map(jnp.conj, gradients)
