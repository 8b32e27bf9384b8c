"""Moving arrays between host and device, and checking the weights on the way."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, ArrayLike, Float

from ._errors import check_dense
from ._forks import refuse_forked_process
from ._jax.compilation import bounded_jit


@runtime_checkable
class ForeignArray(Protocol):
    """An array of another library, such as a PyTorch tensor."""

    def __array__(self) -> np.ndarray: ...


Values = ArrayLike | ForeignArray | Sequence[Any]
"""Whatever `numpy.asarray` takes, a PyTorch tensor of any layout, or a tracer."""


def is_traced(tree: Any) -> bool:
    """Whether the host cannot read the values: they are tracers, or lie partly in other processes."""
    return any(
        isinstance(leaf, jax.core.Tracer) or not getattr(leaf, "is_fully_addressable", True)
        for leaf in jax.tree.leaves(tree)
    )


def concrete(x: Array | np.ndarray) -> Array | np.ndarray | None:
    """The values where they are, if the host could read them. Outside `jit` and `vmap` it can, even under `grad`."""
    value = jax.lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else x
    return None if is_traced(value) else value


def known(x: Array) -> np.ndarray | None:
    """The same on the host."""
    value = concrete(x)
    return None if value is None else np.asarray(value)


def pinned_to(x: Any) -> jax.sharding.Sharding | None:
    """The one device that an array is committed to, if there is one."""
    is_pinned = isinstance(x, jax.Array) and not is_traced(x) and x.committed and len(x.devices()) == 1
    return x.sharding if is_pinned else None


def to_device(tree: Any, like: Any = None, *, shapes_recur: bool = False) -> Any:
    """Host arrays as concrete device arrays, even under a trace. They join `like` if that is committed to a device.

    An argument of `jit` crosses in a quarter of the time of `device_put`. That pays for compiling if the shapes recur.
    """
    refuse_forked_process()
    leaves, structure = jax.tree.flatten(tree)
    on_host = [i for i, leaf in enumerate(leaves) if not isinstance(leaf, jax.Array)]
    arrays, device = [leaves[i] for i in on_host], pinned_to(like)
    # `jit` would not put them on that device, and would commit them to a mesh.
    goes_by_jit = shapes_recur and device is None and jax.sharding.get_abstract_mesh().empty
    with jax.core.eval_context():
        if goes_by_jit:
            with jax.transfer_guard_host_to_device("allow"):  # It would take this transfer for an accident.
                moved = _identity(arrays)
        else:
            moved = jax.device_put(arrays, device)
    for i, leaf in zip(on_host, moved):
        leaves[i] = leaf
    return jax.tree.unflatten(structure, leaves)


@partial(bounded_jit, donate_argnums=0)
def _identity(arrays: list[Any]) -> list[Array]:
    """What is donated is the copy that `jit` makes of a host array. That spares it a second one."""
    return [jnp.asarray(array) for array in arrays]


def is_tensor(x: Any) -> bool:
    """Whether it is a PyTorch tensor. There can be none until the caller has imported PyTorch, so we never do."""
    return isinstance(x, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_bcoo(x: Any) -> bool:
    """This recognises one without importing JAX's experimental sparse module."""
    return hasattr(x, "nse")


def rounding_of(values: Any) -> float:
    """The machine epsilon of a caller's floats as they came, before any widening, and that of float64 for others."""
    dtype = getattr(values, "dtype", None)
    if is_tensor(values):
        return sys.modules["torch"].finfo(dtype).eps if values.is_floating_point() else sys.float_info.epsilon
    is_float = dtype is not None and jnp.issubdtype(dtype, jnp.floating)
    return max(float(jnp.finfo(dtype).eps), sys.float_info.epsilon) if is_float else sys.float_info.epsilon


def as_numpy(values: Any, dtype: Any = None) -> np.ndarray:
    """`numpy.asarray` for a caller's values, which may be tensors of any layout and on any device."""
    return np.asarray(_without_tensors(values), dtype)


def as_matrix(matrix: Any) -> Any:
    """A SciPy sparse matrix if it came as one, as JAX's BCOO or as a sparse tensor, and otherwise a NumPy array."""
    if is_bcoo(matrix):
        return sp.coo_array((np.asarray(matrix.data), np.asarray(matrix.indices).T), shape=matrix.shape)
    if is_tensor(matrix) and matrix.ndim == 2 and matrix.dense_dim() == 0:
        entries = _as_data(matrix).to_sparse_coo().coalesce()
        return sp.coo_array((as_numpy(entries.values()), as_numpy(entries.indices())), shape=tuple(matrix.shape))
    return matrix if sp.issparse(matrix) else as_numpy(matrix)


def dense_tensor(tensor: Any) -> Any:
    """The tensor itself if it is dense, and otherwise a dense one of the same values."""
    if tensor.layout == sys.modules["torch"].strided:
        return tensor
    check_dense(tuple(tensor.shape), "This use of a sparse tensor", "Network.from_boundary and from_scipy need none.")
    return tensor.to_dense()


def _without_tensors(values: Any) -> Any:
    """With a NumPy array in place of each tensor, even within lists."""
    if is_tensor(values):
        # Without a copy, JAX could share the tensor's memory, and a later change in place would alter a network.
        return dense_tensor(_as_data(values)).numpy(force=True).copy()
    if "torch" in sys.modules and isinstance(values, list | tuple):
        return jax.tree.map(lambda leaf: _without_tensors(leaf) if is_tensor(leaf) else leaf, values)
    return values


def _as_data(tensor: Any) -> Any:
    """The tensor in a dtype that NumPy and SciPy have, unless reading it would lose a gradient."""
    if tensor.requires_grad:
        raise ValueError(
            "This tensor requires a gradient, which jres would lose by reading it as data. Wrap your function with "
            "jres.to_torch and give it the tensor as an argument. If you want no gradient, pass tensor.detach()."
        )
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def as_array(values: Any) -> Any:
    """On the host, where it can be checked, unless it is traced."""
    return jnp.asarray(_without_tensors(values)) if is_traced(values) else as_numpy(values)


def as_real(values: Any, what: str) -> Float[Array, "..."]:
    """A floating array of at least single precision. Integers become JAX's default float."""
    array = values if isinstance(values, jax.Array) else as_array(values)
    if jnp.issubdtype(array.dtype, jnp.floating):
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if array.dtype.itemsize > 4 else np.float32)
    elif array.dtype.kind in "biu":
        dtype = jnp.result_type(float)
    else:
        raise ValueError(f"{what} must be real numbers, not of dtype {array.dtype}.")
    with np.errstate(over="ignore", under="ignore"), jax.ensure_compile_time_eval():
        return to_device(array if array.dtype == dtype else array.astype(dtype))


def is_half_precision(x: Any) -> bool:
    """Whether it is an array of floats narrower than float32. A leaf of a pytree may be anything."""
    return isinstance(x, jax.Array | np.ndarray) and jnp.issubdtype(x.dtype, jnp.floating) and x.dtype.itemsize < 4


def as_vectors(values: ArrayLike | Any, length: int, what: str, degree: int | None) -> Float[Array, "*batch length"]:
    """Checked chains or cochains, along the last axis."""
    vectors = as_real(values, what)
    if vectors.shape[-1:] != (length,):
        needed = (
            f"{length} coefficients"
            if degree is None
            else f"one coefficient for each of the {length} simplices of degree {degree}"
        )
        cure = "" if degree is None else " Complex.chain builds such a vector."
        raise ValueError(f"{what} has the wrong length: it needs {needed}, but has shape {vectors.shape}.{cure}")
    if not is_traced(vectors) and not np.isfinite(vectors).all():
        raise ValueError(f"{what} has a coefficient that is not finite in {vectors.dtype}.")
    return vectors


def aligned(*arrays: Float[Array, "..."]) -> list[Float[Array, "..."]]:
    """Broadcast to one shape and one dtype, which JAX's strict modes would not do by themselves."""
    dtype = np.result_type(*(array.dtype for array in arrays))
    return list(jnp.broadcast_arrays(*(array.astype(dtype) for array in arrays)))


def as_columns(vectors: Float[Array, "*batch n"]) -> Float[Array, "n k"]:
    return vectors.reshape(math.prod(vectors.shape[:-1]), vectors.shape[-1]).T


def like_rows(columns: Float[Array, "m k"], vectors: Float[Array, "*batch n"]) -> Float[Array, "*batch m"]:
    """Undo `as_columns`."""
    return columns.T.reshape(*vectors.shape[:-1], len(columns))


def as_weights(
    values: ArrayLike | Any,
    shape: tuple[int, ...],
    name: Callable[[int], Any],
    mask: ArrayLike | None = None,
    *,
    allow_zero: bool = False,
) -> Float[Array, "..."]:
    """Checked weights. `name` describes the simplex at a flat position; off the mask anything goes."""
    weights = as_real(values, "Weights")
    if weights.shape != shape:
        cure = " For a batch of weight vectors use jax.vmap." if weights.ndim > len(shape) else ""
        raise ValueError(
            f"The weights have the wrong length: expected shape {shape}, one a simplex, but got {weights.shape}.{cure}"
        )
    if not is_traced((weights, mask)):
        host = np.asarray(weights)
        tiny = np.finfo(host.dtype).tiny  # XLA flushes subnormal numbers to zero
        good = (host > -tiny if allow_zero else host >= tiny) & np.isfinite(host)
        if (bad := ~good if mask is None else ~good & np.asarray(mask)).any():
            given = float(as_numpy(values).flat[position := int(bad.argmax())])
            raise ValueError(f"The simplex {name(position)} has weight {given}. {_cure(given, host.dtype, allow_zero)}")
    return weights


def _cure(weight: float, dtype: np.dtype, allow_zero: bool) -> str:
    absent = "give the weights to a Network built with allow_zero=True, where zero means absent"
    if 0 < weight < np.inf:
        return f"That is outside the range of {dtype}: rescale the weights{f', or {absent}' * (weight < 1)}."
    if allow_zero:
        return "Weights are conductances, and must be finite and not negative."
    removal = f"to remove a simplex, leave it out{f', or {absent}' * (weight == 0)}"
    return f"Weights are conductances and must be positive and finite; {removal}."
