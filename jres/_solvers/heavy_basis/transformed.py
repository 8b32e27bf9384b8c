"""The result of the elimination."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float


class Transformed(NamedTuple):
    columns: Float[Array, "n m"]
    """T C, with its exact zeros."""
    coordinates: Float[Array, "n faces"]
    """T P."""
    used: Bool[Array, " n"]
    """The rows of T that belong to a column of the basis. The others vanish on every present cell."""
    log_determinant: Float[Array, ""]
    """log |det T⁻¹|."""
