"""Between one array for each member of a batch, and one padded array for them all."""

from collections.abc import Iterable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from .._arrays import Values, as_array, as_numpy, is_traced, to_device
from .._errors import check_option
from .network import Network, core_of

Axes = Literal["simplices", "faces", "pairs"]


def unstack(batch: Network, values: Values, *, on: Axes = "simplices") -> list[np.ndarray]:
    """Each member's values without their padding, as NumPy arrays.

    Args:
        batch: from `stack` or `batches`.
        values: of shape (members, m, ...) on "simplices", (members, n, ...) on "faces", and (members, n, n, ...)
            on "pairs".

    Returns:
        One array for each member.

    Raises:
        ValueError: if the values are traced or have the wrong shape.

    Cost: one copy to the host.
    """
    counts, padded_shape = _layout(batch, on, "unstack")
    if is_traced(values):
        raise ValueError("unstack makes arrays of different lengths on the host. Under jit, use batch.mask.")
    values = as_numpy(values)
    if values.shape[: len(padded_shape)] != padded_shape:
        raise ValueError(f"Values on the {on} of a batch need a shape that starts {padded_shape}, not {values.shape}.")
    if on == "pairs":
        return [member[:count, :count] for member, count in zip(values, counts.tolist())]
    return [member[:count] for member, count in zip(values, counts.tolist())]


def pad(batch: Network, arrays: Iterable[Values], *, on: Axes = "simplices") -> Shaped[Array, "members ..."]:
    """The inverse of `unstack`: the members' arrays as one, with zeros for the padding.

    Args:
        batch: from `stack` or `batches`.
        arrays: one for each real member, in the batch's order. They may be traced. A member with m simplices and n
            faces needs the shape (m, ...) on "simplices", (n, ...) on "faces", and (n, n, ...) on "pairs".
        on: "simplices", "faces" or "pairs".

    Returns:
        An array on the batch's device, whose first axes are those of `batch.mask` or `batch.face_mask`.

    Raises:
        ValueError: if an array is missing or has the wrong shape. It names the member.

    Cost: one copy to the device.

    Examples:
        >>> ((indices, batch),) = jres.batches([[(0, 1), (1, 2)], [(0, 1)]])
        >>> jres.pad(batch, [[[5, 6], [7]][i] for i in indices]).tolist()
        [[7, 0], [5, 6]]
    """
    counts, padded_shape = _layout(batch, on, "pad")
    members = [as_array(array) for array in arrays]
    if len(members) > len(counts) or counts[len(members) :].any():
        real = int(np.flatnonzero(counts).max(initial=-1)) + 1
        raise ValueError(f"pad needs one array for each of the batch's {real} real members, but got {len(members)}.")

    # An empty list says nothing of the features or their dtype, so the members with entries decide those.
    own_axes = len(padded_shape) - 1
    telling = [member for member in members if member.size] or members or [np.zeros((0,) * own_axes)]
    feature_shape = max((member.shape[own_axes:] for member in telling), key=len)
    dtype = np.result_type(*{member.dtype for member in telling})
    for i, (member, count) in enumerate(zip(members, counts.tolist())):
        expected = (count,) * own_axes + feature_shape
        if member.shape != expected and (count or member.size):
            raise ValueError(f"Member {i} needs an array of shape {expected} on its {on}, not {member.shape}.")

    is_real = np.arange(padded_shape[1]) < counts[:, None]
    if on == "pairs":
        is_real = is_real[:, :, None] & is_real[:, None]
    return _placed(members, is_real, feature_shape, dtype, like=core_of(batch).weights)


def _placed(members: list[Any], is_real: np.ndarray, feature_shape: tuple[int, ...], dtype: Any, like: Any) -> Array:
    """Zeros, with the members' entries at the real positions."""
    xp = jnp if is_traced(members) else np
    entries = [member.reshape(-1, *feature_shape).astype(dtype) for member in members if member.size]
    zero_then_entries = xp.concatenate([np.zeros((1, *feature_shape), dtype), *entries])
    source = np.where(is_real, np.cumsum(is_real).reshape(is_real.shape), 0)
    return to_device(zero_then_entries[np.minimum(source, len(zero_then_entries) - 1)], like=like)


def _layout(batch: Network, on: Axes, caller: str) -> tuple[Int[np.ndarray, " members"], tuple[int, ...]]:
    """How many simplices or faces each member has, and the first axes of a padded array."""
    check_option("on", on, Axes)
    core = core_of(batch)
    if core.cells.sizes is None or (not is_traced(core.cells) and core.weights.ndim != 2):
        raise ValueError(f"{caller} needs a batch from stack or batches, but this is {batch}.")
    if is_traced(core.cells):
        raise ValueError(f"{caller} reads the members' sizes on the host. Under jit, use batch.mask.")
    face_counts, cell_counts = np.asarray(core.cells.sizes).T
    n, m = core.cells.boundary.shape
    member_shape = {"simplices": (m,), "faces": (n,), "pairs": (n, n)}[on]
    return cell_counts if on == "simplices" else face_counts, (len(face_counts), *member_shape)
