"""Chains and cochains, in the standard and the orthonormal basis."""

from typing import Literal

import numpy as np
from jaxtyping import Array, Float

from ._errors import check_option

Space = Literal["chain", "cochain"]
BasisName = Literal["standard", "orthonormal"]


def chain_exponent(space: Space, basis: BasisName = "standard") -> float:
    """The e for which w^e · x is the standard chain that matches the vector x; ♯ matches cochains to chains."""
    check_option("space", space, Space)
    check_option("basis", basis, BasisName)
    return 0.5 if basis == "orthonormal" else int(space == "cochain")


def gram_diagonal(
    w: Float[Array | np.ndarray, "*n"], space: Space, basis: BasisName = "standard"
) -> Float[Array | np.ndarray, "*n"]:
    """The inner product's matrix: 1/w on chains, w on cochains, and 1 in an orthonormal basis."""
    return w ** round(2 * chain_exponent(space, basis) - 1)
