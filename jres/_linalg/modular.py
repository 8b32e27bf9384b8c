"""Exact arithmetic modulo the Mersenne prime 2³¹ − 1. It needs only 32-bit integers, which every device has."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

Residues = UInt32[Array, "..."]

_PRIME = 2**31 - 1


def residues_of(integers: Int[Array, "..."]) -> Residues:
    remainders = lax.rem(integers.astype(jnp.int32), np.int32(_PRIME))  # They have the sign of the integers.
    return _reduced(remainders.astype(jnp.uint32) + np.uint32(_PRIME))


def add(a: Residues, b: Residues) -> Residues:
    return _reduced(a + b)


def negate(a: Residues) -> Residues:
    return _reduced(jnp.uint32(_PRIME) - a)


@jax.jit  # It is used many times, and so traced once.
def multiply(a: Residues, b: Residues) -> Residues:
    """As 2³¹ ≡ 1, the bits of the product above the 31st wrap round."""
    if jax.dtypes.canonicalize_dtype(np.uint64) != np.uint64:
        return _multiply_by_halves(a, b)
    product = a.astype(jnp.uint64) * b.astype(jnp.uint64)
    return _reduced(((product >> 31) + (product & _PRIME)).astype(jnp.uint32))


def _multiply_by_halves(a: Residues, b: Residues) -> Residues:
    """Without 64-bit integers. With halves of 16 bits, a b = 2³² high + 2¹⁶ middle + low."""
    a_high, a_low = a >> 16, a & 0xFFFF
    b_high, b_low = b >> 16, b & 0xFFFF
    middle = a_high * b_low + a_low * b_high
    low = a_low * b_low
    from_high = _reduced(2 * a_high * b_high)
    from_middle = _reduced((middle >> 15) + ((middle & 0x7FFF) << 16))
    from_low = _reduced((low >> 31) + (low & _PRIME))
    return add(add(from_high, from_middle), from_low)


def invert(a: Residues) -> Residues:
    """a^(p − 2), by Fermat's little theorem. In binary that exponent is 31 ones, but for a zero in the second last."""

    def square_and_multiply(i: Array, power: Residues) -> Residues:
        return multiply(multiply(power, power), jnp.where(i == 28, jnp.ones_like(a), a))

    return lax.fori_loop(0, 30, square_and_multiply, a)


def _reduced(x: Residues) -> Residues:
    """For x below twice the prime. If x is below the prime already, the difference wraps round to a larger number."""
    return lax.min(x, lax.sub(x, np.uint32(_PRIME)))
