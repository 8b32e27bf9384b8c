"""The one order in which `batches` reads arrays of weights by degree, for items that list their simplices.

Such an array may follow the item's list, or its own `Complex`. Only its length can tell which, so all the items must
agree, and none may be left with two readings that differ.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import as_array, is_traced
from .._complex import Complex
from .dataset import Dataset


def follow_complexes(dataset: Dataset, items: Sequence[Any], p: int, given: Sequence[Any]) -> bool:
    """Whether the weights of degree p follow the items' own complexes, and not their lists."""
    only_list: list[int] = []
    only_complex: list[int] = []
    ambiguous: list[int] = []
    first_cell = first_listed = 0
    for number, (item, weights, cells) in enumerate(zip(items, given, dataset.union.cell_counts.tolist())):
        listed = cells if isinstance(item, Complex) else len(item)
        if not (weights is None or hasattr(weights, "keys") or isinstance(item, Complex)):
            positions = dataset.positions[first_listed : first_listed + listed] - first_cell
            fits_list = np.shape(weights) == (listed,) and (positions >= 0).any()
            fits_complex = np.shape(weights) == (cells,)
            if fits_list and fits_complex and _readings_differ(as_array(weights), positions):
                ambiguous.append(number)
            elif fits_list != fits_complex:
                (only_list if fits_list else only_complex).append(number)
        first_cell += cells
        first_listed += listed

    cure = (
        "Give each item's weights as a mapping from its simplices. Or pass jres.Complex(item) for the order of that, "
        "or jres.Complex(item, weights) for the order of the list."
    )
    if only_list and only_complex:
        raise ValueError(
            f"The weights of degree {p} have two orders: those of item {only_list[0]} follow its list, and those of "
            f"item {only_complex[0]} its Complex. {cure}"
        )
    if ambiguous and not only_list:
        raise ValueError(
            f"The weights of degree {p} of item {ambiguous[0]} may follow the order of its list or that of its "
            f"Complex, and the two differ. {cure}"
        )
    return not only_list


def _readings_differ(weights: Any, positions: np.ndarray) -> bool:
    """`positions` has that of each listed simplex in the complex, which is negative for one of another degree."""
    if np.array_equal(positions, np.arange(len(positions))):
        return False
    is_permutation = np.array_equal(np.sort(positions), np.arange(len(positions)))
    return is_traced(weights) or not is_permutation or not np.array_equal(weights[positions], weights)
