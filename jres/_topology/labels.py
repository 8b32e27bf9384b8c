"""Users' vertex labels, and their positions in sorted order."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

Label = int | str | tuple[Any, ...]
Simplices = Iterable[Sequence[Label]] | np.ndarray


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

    def simplex(self, i: int) -> tuple[Label, ...]:
        start = self.sizes[:i].sum()
        return tuple(self.labels[start : start + self.sizes[i]].tolist())


def flatten(simplices: Simplices) -> Ragged:
    """Check the form of the simplices and of their labels."""
    if hasattr(simplices, "__array__") and (array := np.asarray(simplices)).dtype != object and array.size:
        if array.ndim != 2 or array.dtype.kind not in "iuU":
            raise ValueError(
                "An array of simplices needs one row of integers or strings a simplex, "
                f"but this one has shape {array.shape} and dtype {array.dtype}."
            )
        flat = array.ravel()
        labels = flat.astype(np.int64) if np.can_cast(flat.dtype, np.int64) else _label_array(flat.tolist())
        return Ragged(labels, np.full(len(array), array.shape[1]))

    rows = list(np.asarray(simplices) if hasattr(simplices, "__array__") else simplices)
    if not set(map(type, rows)) <= {tuple, list}:
        rows = [_as_sequence(row) for row in rows]
    sizes = np.fromiter(map(len, rows), np.int64, len(rows))
    if not sizes.all():
        raise ValueError(f"Simplex number {sizes.argmin()} is empty. Give it a vertex or leave it out.")
    return Ragged(_label_array(list(itertools.chain.from_iterable(rows))), sizes)


def _as_sequence(row: Any) -> Sequence[Any]:
    if isinstance(row, str | bytes) or not isinstance(row, Iterable):
        raise ValueError(f"A simplex is a tuple of labels, not {row!r}. For one vertex write ({row!r},).")
    return np.asarray(row).tolist() if hasattr(row, "__array__") else tuple(row)


def _label_array(labels: list[Any]) -> Shaped[np.ndarray, " total"]:
    """int64 where every label fits it, and Python objects otherwise."""
    types = set(map(type, labels))
    if not types <= {int, str, tuple}:
        labels = [_plain(label) for label in labels]
        types = set(map(type, labels))
    if types <= {int}:
        try:
            return np.array(labels, np.int64)
        except OverflowError:
            pass
    return np.fromiter(labels, object, len(labels))


def _plain(label: Any) -> Label:
    if getattr(label, "shape", None) == ():
        label = label.item()
    for kind, plain in ((Integral, int), (str, str), (tuple, tuple)):
        if isinstance(label, kind):
            return plain(label)  # pyright: ignore[reportArgumentType]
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
            self.sorted = np.fromiter(sorted(set(labels), key=_sort_key), object)
        else:
            ordered = np.sort(labels)
            self.sorted = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])

    @cached_property
    def _position(self) -> dict[Label, int]:
        return {label: i for i, label in enumerate(self.sorted.tolist())}

    def positions(self, labels: Shaped[np.ndarray, " total"]) -> Int[np.ndarray, " total"]:
        """The position of each label, or -1 for an unknown one."""
        if object in (labels.dtype, self.sorted.dtype) or not len(self.sorted):
            return np.array([self._position.get(label, -1) for label in labels.tolist()], np.int64)
        found = np.searchsorted(self.sorted, labels).clip(max=len(self.sorted) - 1)
        return np.where(self.sorted[found] == labels, found, -1)
