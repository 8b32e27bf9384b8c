"""What the stages read and write."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from ..sparse.stage import Entries


class Store(NamedTuple):
    """A number for each pair of neighbours, fill included.

    It starts as conductances, becomes the factor on the way up, and resistances or voltages on the way back.
    """

    entries: Entries
    ground: Float[Array, " slots"] | None
    """The same between each vertex and the ground, where there is one. It neighbours them all, and comes last."""
    root: Any = None
    """The `Block` at the top, once it is eliminated."""
