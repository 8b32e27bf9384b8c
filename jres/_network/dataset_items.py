"""Read and check what a user passes to `batches`: the items of the data set, their weights and `num_nodes`.

An item is a `Network`, a `Complex`, or a list of simplices.
"""

from collections.abc import Callable, Iterable, Sequence, Sized
from numbers import Integral
from operator import length_hint
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Shaped

from .._arrays import as_array, as_numpy
from .._complex import Complex, weights_of
from .._linalg.products import Table
from .network import Network
from .union import Indices

_Result = TypeVar("_Result")

# Two rows of up to this many vertices may well be two triangles or tetrahedra, whatever degree is asked for.
_LONGEST_PLAUSIBLE_SIMPLEX = 4
_EDGE_INDEX = (
    "looks like an edge_index. Pass its transpose, with one edge in each row. If it really is two simplices, pass a "
    "list of two tuples."
)


def naming_item(item_number: int, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """`function(*arguments)`, with the number of the item put in front of the message of any ValueError."""
    try:
        return function(*arguments)
    except ValueError as error:
        raise type(error)(f"Item {item_number} of the data: {error}") from None


def reusable(item: Any) -> Any:
    """An item is read more than once, so an iterator becomes a list."""
    if type(item) in (list, tuple, np.ndarray):  # The tests below would take longer than all else on a small item.
        return item
    is_iterator = isinstance(item, Iterable) and not isinstance(item, Sized | Network | Complex)
    return list(item) if is_iterator else item


def holds_any(items: Sequence[Any], kinds: Any) -> bool:
    """Whether any item is an instance of these classes. Each class is asked once, since asking a module is slow."""
    return any(issubclass(kind, kinds) for kind in set(map(type, items)))


def checked_degrees(degrees: Any) -> tuple[int, ...]:
    """Several degrees, each once."""
    listed = list(degrees) if isinstance(degrees, Iterable) else []
    if not listed or not all(isinstance(p, Integral) and not isinstance(p, bool) and int(p) >= 1 for p in listed):
        raise ValueError(f"p must be a degree or a sequence of degrees, each an integer from 1, not {degrees!r}.")
    return tuple(dict.fromkeys(map(int, listed)))


def in_own_order(item: Any, p: int, given: Any, follows_complex: bool | None) -> Any:
    """These weights as one for each p-simplex of the item's own `Complex`. None if they follow what the item lists.

    `follows_complex` says so of an array, and is None where a complex may not be given one.
    """
    is_complex = isinstance(item, Complex)
    if given is None or isinstance(item, Network) or (is_complex and follows_complex is None):
        return None
    if hasattr(given, "keys"):  # A mapping means here what it means for a complex.
        return weights_of(Complex(item.simplices(p) if is_complex else item, given), p)
    return given if is_complex or follows_complex else None


def item_weights(item: Any, p: int, given: Any) -> Shaped[Table, " listed"]:
    """The weights of one item, whose values are not yet checked.

    A network or a complex has one for each of its p-simplices. A list has one for each simplex in it, of any degree.
    """
    if isinstance(item, Network | Complex):
        if given is not None:
            raise ValueError(
                "A Network or a Complex has weights of its own. Pass None as its entry in `weights`, and change its "
                "own with with_weights."
            )
        return item.weights if isinstance(item, Network) else weights_of(item, p)

    if given is None:
        return np.ones(len(item), np.float32)  # The narrowest dtype does not widen the weights of the other items.

    weights = as_array(given)
    if weights.shape != (len(item),):
        raise ValueError(
            f"The weights have the wrong length: shape {weights.shape} for {len(item)} simplices. "
            "Give one weight for each simplex in the list, in the same order."
        )
    return weights


def checked_vertex_counts(num_nodes: Any, n_items: int) -> Indices | None:
    """`num_nodes` as one count for each item, or None if it was not given."""
    if num_nodes is None:
        return None
    counts = np.full(n_items, num_nodes) if isinstance(num_nodes, Integral) else as_numpy(list(num_nodes))
    are_integers = counts.dtype.kind in "iu"
    if counts.shape != (n_items,) or not are_integers or counts.min() < 0:
        raise ValueError(
            f"num_nodes must be one count of vertices, or one for each of the {n_items} items. "
            "Each count must be an integer, and not negative."
        )
    return counts.astype(np.int64)


def refuse_edge_indices(items: Sequence[Any], p: int) -> None:
    """Refuse traced items, and graphs given as PyTorch Geometric's `edge_index`, of shape (2, m).

    Such an array would otherwise be read as two simplices of m vertices each, without any error.
    """
    if len(items) == 2 and all(len(_shape_of(item)) == 1 for item in items):
        raise ValueError("The data looks like one edge_index. Pass a list of graphs, each as edge_index.T.")
    if holds_any(items, jax.core.Tracer):
        raise ValueError(
            "batches plans on the host, so only weights may be traced, and not the simplices. "
            "Call it outside jit, or for traced edges use Network.from_edges."
        )

    # Asking every item for its shape would be much of a new epoch's work.
    shapes = {number: _shape_of(item) for number, item in enumerate(items) if length_hint(item) == 2}
    all_have_two_rows = len(shapes) == len(items) and all(shapes.values())
    only_row_length_varies = all_have_two_rows and len(set(shapes.values())) > 1
    for number, shape in shapes.items():
        if len(shape) == 2 and _looks_like_edge_index(items[number], p, only_row_length_varies):
            raise ValueError(f"Item {number} of the data has shape {shape} and {_EDGE_INDEX}")


def refuse_edge_index(item: Any, p: int = 1, only_row_length_varies: bool = False) -> None:
    """The same for one item. By itself, its two rows must be plainly no simplices, or very long."""
    shape = _shape_of(item)
    if len(shape) == 2 and _looks_like_edge_index(item, p, only_row_length_varies):
        raise ValueError(f"It has shape {shape} and {_EDGE_INDEX}")


def _shape_of(item: Any) -> tuple[int, ...]:
    return tuple(getattr(item, "shape", ()))


def _looks_like_edge_index(table: Any, p: int, only_row_length_varies: bool) -> bool:
    """Whether a two-dimensional array is more plausibly rows of senders and receivers than two simplices.

    `only_row_length_varies` says that all the items have two rows, of differing lengths, as edge indices would.
    """
    n_rows, row_length = table.shape
    if n_rows != 2 or row_length <= 2:
        return False

    p_simplex_length = p + 1
    if only_row_length_varies and row_length > p_simplex_length:
        return True
    # Simplices of one degree more are a common way to list those of degree p. Much longer ones are not.
    if row_length > max(_LONGEST_PLAUSIBLE_SIMPLEX, p_simplex_length + 1):
        return True

    senders, receivers = (set(row) for row in as_numpy(table).tolist())
    repeats_a_vertex = len(senders) < row_length or len(receivers) < row_length
    # A graph that lists each edge in both directions has the same vertices in both rows.
    could_be_undirected_graph = p == 1 and senders == receivers
    return repeats_a_vertex or could_be_undirected_graph
