"""Real constants, encoded as tables of integers.

Neither a gradient nor weight decay reaches an integer leaf of a pytree, and the encoding keeps all 64 bits of a number
when x64 is off. The dtype of a table says how to read it:

- int8 or int32: whole numbers, stored as themselves.
- uint32: "packed" numbers. An extra last axis holds three words: the two of the float64, and then the float32. So the
  device can read either precision without computing in the other.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Real

from .products import Table

# Where each precision lies along the last axis of a packed table.
_FLOAT64_WORDS = slice(None, 2)
_FLOAT32_WORD = 2


def stored(values: Real[np.ndarray, "..."]) -> Table:
    """Encode the values as signed integers if all are whole and small enough, and otherwise as a packed table."""
    largest = np.abs(values).max(initial=0)
    if largest >= np.iinfo(np.int32).max:
        return packed(values)
    if values.dtype.kind == "f" and (values != values.round()).any():
        return packed(values)
    if largest <= np.iinfo(np.int8).max:
        return values.astype(np.int8)
    return values.astype(np.int32)


def packed(values: Real[np.ndarray, "..."] | float) -> Table:
    """Encode the values as a packed table, which has one more axis, of three uint32."""
    # Adding 0 turns −0 into +0, so that a zero has no bit set and `nonzero` need not decode anything.
    as_float64 = np.asarray(values, np.float64)[..., None] + 0.0
    with np.errstate(over="ignore"):  # A value beyond the range of float32 becomes infinite in that word alone.
        as_float32 = as_float64.astype(np.float32)
    float64_words = np.ascontiguousarray(as_float64).view(np.uint32)
    float32_word = np.ascontiguousarray(as_float32).view(np.uint32)
    return np.concatenate([float64_words, float32_word], axis=-1)


def is_packed(table: Table) -> bool:
    """Whether the table holds the bits of floats rather than the numbers themselves."""
    return table.dtype == np.uint32


def loaded(table: Table, dtype: DTypeLike) -> Float[Array, "..."]:
    """Decode a table on the device, into float32 or float64."""
    if not is_packed(table):
        return jnp.asarray(table).astype(dtype)
    if dtype == np.float64:
        return lax.bitcast_convert_type(table[..., _FLOAT64_WORDS], dtype)
    return lax.bitcast_convert_type(table[..., _FLOAT32_WORD], dtype)


def for_kernels(table: Table, dtype: DTypeLike) -> Real[Table, "..."]:
    """`loaded`, but bytes stay as they are. The kernels convert those far sooner than XLA would."""
    return table if table.dtype == np.int8 else loaded(table, dtype)


def on_host(table: Table) -> Float[np.ndarray, "..."]:
    """Decode a table into a NumPy array of float64."""
    table = np.asarray(table)
    if not is_packed(table):
        return table.astype(float)
    float64_words = np.ascontiguousarray(table[..., _FLOAT64_WORDS])
    return float64_words.view(np.float64)[..., 0]


def nonzero(table: Table) -> Bool[Table, "..."]:
    """Which of the encoded numbers are not zero. The result is on the host if the table is."""
    if is_packed(table):
        return (table != 0).any(axis=-1)
    return table != 0


def zeroed(table: Table, where: Bool[Array, "..."]) -> Array:
    """The table with zeros in place of some numbers, on the device. In every encoding a zero has no bit set."""
    return jnp.where(where[..., None] if is_packed(table) else where, 0, table)


def holds_integers(table: Table) -> bool:
    return table.dtype.kind == "i"
