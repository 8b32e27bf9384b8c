"""Users' vertex labels, and their positions in sorted order."""

import array
import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Int, Shaped

from .._arrays import as_numpy
from .foreign import check_is_simplex, check_lists_simplices

Label = int | str | tuple[Any, ...]

_BLOCK = 2**18


class Ragged(NamedTuple):
    """Simplices of any sizes, their labels end to end."""

    labels: Shaped[np.ndarray, " total"]
    sizes: Int[np.ndarray, " simplices"]

    def by_size(self) -> Iterable[tuple[Int[np.ndarray, " k"], Int[np.ndarray, "k size"]]]:
        """For each size: which simplices have it, and where their labels are."""
        starts = np.cumsum(self.sizes) - self.sizes
        for size in np.flatnonzero(np.bincount(self.sizes)):
            which = np.flatnonzero(self.sizes == size)
            yield which, starts[which, None] + np.arange(size)

    def tables(self) -> Iterator[tuple[Int[np.ndarray, " k"], Shaped[np.ndarray, "k size"]]]:
        """For each size: which simplices have it, and their labels."""
        if len(self.sizes) and self.sizes.min() == self.sizes.max():
            yield np.arange(len(self.sizes), dtype=np.int32), self.labels.reshape(len(self.sizes), -1)
        else:
            yield from ((which, self.labels[where]) for which, where in self.by_size())

    def simplex(self, i: int | np.integer) -> tuple[Any, ...]:
        start = self.sizes[:i].sum()
        return tuple(self.labels[start : start + self.sizes[i]].tolist())

    def select(self, chosen: Bool[np.ndarray, " simplices"]) -> "Ragged":
        return Ragged(self.labels[np.repeat(chosen, self.sizes)], self.sizes[chosen])

    @staticmethod
    def of_tables(*tables: Shaped[np.ndarray, "_ _"]) -> "Ragged":
        """The rows of several tables, whose labels are already checked."""
        sizes = np.repeat([table.shape[1] for table in tables], [len(table) for table in tables])
        return Ragged(np.concatenate([table.ravel() for table in tables]), sizes)


Simplices = Iterable[Any] | ArrayLike | Ragged
"""Tuples of labels, or an array with one simplex a row. `flatten` checks them."""


def flatten(simplices: Any, *, any_label: bool = False) -> Ragged:
    """Check the form of the simplices and of their labels. `any_label` admits other libraries' node objects."""
    if isinstance(simplices, Ragged):
        return simplices
    check_lists_simplices(simplices)
    if hasattr(simplices, "__array__") and (table := as_numpy(simplices)).dtype != object and table.size:
        if table.ndim != 2 or table.dtype.kind not in "iuU":
            raise ValueError(
                "An array of simplices needs one row of integers or strings a simplex, "
                f"but this one has shape {table.shape} and dtype {table.dtype}."
            )
        flat = table.ravel()
        labels = flat.astype(np.int64, copy=False) if np.can_cast(flat.dtype, np.int64) else label_array(flat.tolist())
        return Ragged(labels, np.full(len(table), table.shape[1]))

    rows = list(as_numpy(simplices) if hasattr(simplices, "__array__") else simplices)
    if not set(map(type, rows)) <= {tuple, list}:
        rows = [_as_sequence(row) for row in rows]
    sizes = np.fromiter(map(len, rows), np.int64, len(rows))
    if not sizes.all():
        raise ValueError(f"Simplex number {sizes.argmin()} is empty. Give it a vertex or leave it out.")
    return Ragged(label_array(list(itertools.chain.from_iterable(rows)), any_label), sizes)


def _as_sequence(row: Any) -> Sequence[Any]:
    if isinstance(row, str | bytes) or not isinstance(row, Iterable):
        raise ValueError(f"A simplex is a tuple of labels, not {row!r}. For one vertex write ({row!r},).")
    check_is_simplex(row)
    return as_numpy(row).tolist() if hasattr(row, "__array__") else tuple(row)


def label_array(labels: list[Any], any_label: bool = False) -> Shaped[np.ndarray, " total"]:
    """int64 where every label fits it, and Python objects otherwise."""
    try:
        return np.frombuffer(array.array("q", labels), np.int64)  # unlike NumPy, it takes nothing but integers
    except (TypeError, OverflowError):
        if not set(map(type, labels)) <= {int, str, tuple}:
            labels = [_plain(label, any_label) for label in labels]
        return np.fromiter(labels, object, len(labels))


def _plain(label: Any, any_label: bool) -> Any:
    if getattr(label, "shape", None) == ():
        label = label.item()
    if any_label or isinstance(label, int | str | tuple):
        return label
    raise ValueError(
        f"A vertex label is an int, a str or a tuple, not {label!r}. Weights go in the argument `weights`."
    )


def _sort_key(label: Any) -> tuple[int, Any]:
    if isinstance(label, tuple):
        return 2, tuple(map(_sort_key, label))
    return (0, label) if isinstance(label, Real) else (1, str(label))


class Labels:
    """The distinct labels in increasing order: numbers, then strings, then tuples."""

    def __init__(self, labels: Shaped[np.ndarray, " total"]) -> None:
        if labels.dtype == object:
            distinct = set(labels.tolist())
            key = None if set(map(type, distinct)) == {str} else _sort_key
            self.sorted = np.fromiter(sorted(distinct, key=key), object)
        elif len(labels) and 0 <= labels.min() <= labels.max() < 2 * len(labels):  # a table is faster than a sort
            present = np.zeros(int(labels.max()) + 1, bool)
            present[labels] = True
            self.sorted = np.flatnonzero(present)
        else:
            ordered = np.sort(labels)
            self.sorted = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]], dtype=np.int64)

    @staticmethod
    def of_sorted(labels: Shaped[np.ndarray, " n"]) -> "Labels":
        """From labels that are distinct and in order already."""
        made = object.__new__(Labels)
        made.sorted = labels
        return made

    @cached_property
    def _position(self) -> dict[Any, int]:
        return {label: i for i, label in enumerate(self.sorted.tolist())}

    def positions(self, labels: Shaped[np.ndarray, " total"]) -> Int[np.ndarray, " total"]:
        """The position of each label, or -1 for an unknown one."""
        if object in (labels.dtype, self.sorted.dtype) or not len(self.sorted):
            return np.fromiter(map(self._position.get, labels.tolist(), itertools.repeat(-1)), np.int32, len(labels))
        if 0 <= self.sorted[0] <= self.sorted[-1] < 2 * len(labels):  # a table is faster than a search
            table = np.full(self.sorted[-1] + 2, -1, np.int32)
            table[self.sorted] = np.arange(len(self.sorted))
            is_in_range = 0 <= labels.min() <= labels.max() < len(table)
            return table[labels if is_in_range else labels.clip(-1, len(table) - 1)]
        positions = np.empty(len(labels), np.int32)
        for start in range(0, len(labels), _BLOCK):
            block = labels[start : start + _BLOCK]
            order = np.argsort(block)  # a search in order stays in the cache
            found = np.searchsorted(self.sorted, block[order]).clip(max=len(self.sorted) - 1)
            positions[start + order] = np.where(self.sorted[found] == block[order], found, -1)
        return positions
