"""Simplices as files and libraries list them, and the rules that turn those into a complex."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from .._complex import Complex, with_listed_weights
from .._errors import InputWarning, warn
from .._topology.closure import unique_rows
from .._topology.labels import Labels, Ragged


@dataclasses.dataclass
class Records:
    """Simplices that may repeat, loop or weigh nothing."""

    simplices: Ragged
    weights: Float[np.ndarray, " k"] | None = None
    weighted: Bool[np.ndarray, " k"] | bool = True
    """Which of the weights were given at all."""
    lines: Sequence[int] | None = None
    resistances: bool = False
    description: str = ""
    """How the input was understood."""
    points: Float[np.ndarray, "vertices dimension"] | None = None


def notice(message: str) -> None:
    warn(message, InputWarning)


def counted(count: int | np.integer, noun: str) -> str:
    plural = noun.replace("simplex", "simplices").replace("vertex", "vertices")
    return f"{count:,} {noun if count == 1 else plural if plural != noun else noun + 's'}"


def to_complex(records: Records, max_dim: int | None = None) -> Complex:
    """Apply the rules of `docs/formats.md`, with a notice for whatever they merge or drop."""
    listed, labels = records.simplices, Labels(records.simplices.labels)
    vertices = labels.positions(listed.labels)
    given = np.full(len(listed.sizes), records.weights is not None) & records.weighted
    conductances = _conductances(records, given)
    tables, weights = [np.arange(len(labels.sorted))[:, None]], [np.ones(len(labels.sorted))]
    changes: Counter[tuple[str, str]] = Counter()

    for which, where in listed.by_size():
        rows = np.sort(vertices[where], axis=1)
        size, loops = rows.shape[1], (rows[:, 1:] == rows[:, :-1]).any(axis=1)
        if size > 2 and loops.any():
            hint = ", or say that the last column is a weight (weights=True, --weights)" * (records.lines is not None)
            raise _error(records, which[loops.argmax()], f"has a repeated vertex. List each vertex once{hint}.")
        backwards = (size == 2) & (vertices[where[:, 0]] != rows[:, 0])
        kept = which[~loops]
        rows, merged = _merge(rows[~loops], conductances[kept], given[kept], backwards[~loops], changes)
        absent = merged == 0
        changes["Dropped {}, through which no current flows.", "self-loop"] += loops.sum()
        changes["Dropped {} of weight zero, but no faces.", "simplex"] += absent.sum()
        if max_dim is not None and size > max_dim + 1:
            changes["Left out the weights of {} above the dimension kept.", "simplex"] += (merged != 1).sum()
        if size == 1:
            weights[0][rows[~absent, 0]] = merged[~absent]
            continue
        tables.append(rows[~absent])
        weights.append(merged[~absent])
        if size > 2:  # the faces of dropped simplices stay, without a weight of their own
            tables += [np.delete(rows[absent], i, axis=1) for i in range(size)]
            weights.append(np.full(size * absent.sum(), np.nan))

    for (message, noun), count in (+changes).items():
        notice(message.format(counted(count, noun)))

    positions, all_weights = Ragged.of_tables(*tables), np.concatenate(weights)
    simplices = Ragged(labels.sorted[positions.labels], positions.sizes)
    K, weighed = Complex(simplices, max_dim=max_dim), ~np.isnan(all_weights)
    return with_listed_weights(K, simplices.select(weighed), all_weights[weighed]) if given.any() else K


def _conductances(records: Records, given: Bool[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """Zero where no weight is given."""
    if records.weights is None:
        if records.resistances:
            raise ValueError("The weights are to be read as resistances, but there are no weights.")
        return np.zeros(len(given))
    with np.errstate(divide="ignore", over="ignore"):
        conductances = np.where(given, 1 / records.weights if records.resistances else records.weights, 0)
    if (bad := ~((conductances >= 0) & (conductances < np.inf)) | (given & (records.weights < 0))).any():
        kind, rule = ("resistance", "positive") if records.resistances else ("weight", "finite and not negative")
        raise _error(records, bad.argmax(), f"has {kind} {records.weights[bad.argmax()]}, which must be {rule}.")
    return conductances


def _merge(
    rows: Int[np.ndarray, "k size"],
    weights: np.ndarray,
    given: np.ndarray,
    backwards: np.ndarray,
    changes: Counter[Any],
) -> tuple[Int[np.ndarray, "distinct size"], Float[np.ndarray, " distinct"]]:
    """Repeats are in parallel, so given weights add. The two directions of an edge are one edge, of mean weight."""
    distinct, identity = unique_rows(rows)

    def by_direction(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(2 * identity + backwards, values, 2 * len(distinct)).reshape(-1, 2)

    listings, weighings, totals = by_direction(None), by_direction(given), by_direction(weights)
    rule = "their conductances add" if (weighings > 1).any() else "each counts once"
    changes[f"Merged {{}}: {rule}.", "repeated simplex"] += np.maximum(listings - 1, 0).sum()
    mean = ", taking the mean weight" if given.any() else ""
    changes[f"Merged the two directions of {{}}{mean}.", "edge"] += (listings > 0).all(axis=1).sum()
    directions = (weighings > 0).sum(axis=1)
    return distinct, np.where(directions > 0, totals.sum(axis=1) / np.maximum(directions, 1), 1)


def _error(records: Records, index: int | np.integer, problem: str) -> ValueError:
    place = "The" if records.lines is None else f"line {records.lines[int(index)]}: the"
    return ValueError(f"{place} simplex {records.simplices.simplex(int(index))} {problem}")
