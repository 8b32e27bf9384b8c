"""Fixed numbers with no structure, for tests that need only avoid a coincidence."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float


def scattered_values(rows: int, columns: int, dtype: DTypeLike) -> Float[Array, "_rows _columns"]:
    """Between 1 and 2 in size, with either sign. A hash of the position compiles far sooner than a generator."""
    bits = jnp.arange(1, rows * columns + 1, dtype=jnp.uint32).reshape(rows, columns)
    # Odd multipliers carry each bit upwards, and the shifts carry it down again.
    for multiplier in (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35):
        bits *= np.uint32(multiplier)
        bits ^= bits >> 15
    size = 1 + (bits >> 1).astype(dtype) / 2.0**31
    return jnp.where(bits & 1 == 1, size, -size)
