"""Real numbers kept in integer tables.

Neither a gradient nor weight decay reaches an integer leaf, and it keeps all 64 bits when x64 is off.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Real

from .products import Table


def stored(values: Real[np.ndarray, "..."]) -> Table:
    """Small whole numbers as signed integers, and any others as `packed` does."""
    largest = np.abs(values).max(initial=0)
    if largest >= 2**31 - 1 or (values.dtype.kind == "f" and (values != values.round()).any()):
        return packed(values)
    return values.astype(np.int8 if largest < 2**7 else np.int32)


def packed(values: Real[np.ndarray, "..."] | float) -> Table:
    """One more axis, of three uint32: the two words of the float64, and the float32."""
    double = np.asarray(values, np.float64)[..., None] + 0.0  # so that a zero has no bits
    with np.errstate(over="ignore"):
        return np.concatenate([np.ascontiguousarray(x).view(np.uint32) for x in (double, double.astype("f"))], axis=-1)


def is_packed(table: Table) -> bool:
    return table.dtype == np.uint32


def loaded(table: Table, dtype: DTypeLike) -> Float[Array, "..."]:
    if not is_packed(table):
        return jnp.asarray(table).astype(dtype)
    return lax.bitcast_convert_type(table[..., :2] if dtype == np.float64 else table[..., 2], dtype)


def on_host(table: Table) -> Float[np.ndarray, "..."]:
    table = np.asarray(table)
    return np.ascontiguousarray(table[..., :2]).view(np.float64)[..., 0] if is_packed(table) else table.astype(float)


def nonzero(table: Table) -> Table:
    return (table != 0).any(axis=-1) if is_packed(table) else table != 0
