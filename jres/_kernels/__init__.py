"""The compiled kernels. They do arithmetic on arrays, and know nothing of complexes or of a caller's options.

library    finds the build for this processor, registers it with XLA, and checks it once
calls      the factorisation, the selected inverse and the solves, as functions of JAX arrays
blocks     the optional CUDA kernel for small members, with its own check
analysis   orders, trees and small complexes, as functions of NumPy arrays
src/       the C++, of which `docs/architecture.md` has a map
"""

from .analysis import MOST_ROWS_TO_ORDER, Sizes, minimum_degree, resistances, sizes_of, tree_of
from .blocks import Blocks, largest_order, on_card
from .blocks import are_on as blocks_are_on
from .calls import (
    Accuracy,
    Factor,
    Given,
    Structure,
    all_pairs,
    all_pairs_tangent,
    components,
    differences,
    factor,
    flow,
    fold,
    half_solve,
    invert,
    invert_in_coefficients,
    invert_with_error,
    losses,
    pivots,
    unfold,
)
from .library import why_off

__all__ = [
    "MOST_ROWS_TO_ORDER",
    "Accuracy",
    "Blocks",
    "Factor",
    "Given",
    "Sizes",
    "Structure",
    "all_pairs",
    "all_pairs_tangent",
    "blocks_are_on",
    "components",
    "differences",
    "factor",
    "flow",
    "fold",
    "half_solve",
    "invert",
    "invert_in_coefficients",
    "invert_with_error",
    "largest_order",
    "losses",
    "minimum_degree",
    "on_card",
    "pivots",
    "resistances",
    "sizes_of",
    "tree_of",
    "unfold",
    "why_off",
]
