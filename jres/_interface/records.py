"""Simplices as files and libraries list them, and the rules that turn those into a complex."""

import dataclasses
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .._complex import Complex, Weighted, assemble
from .._errors import InputWarning, TooLargeError, warn
from .._topology.closure import MAX_CLOSURE_ENTRIES, facets, increasing, unique_rows
from .._topology.labels import Labels, Ragged

Name = str | int
"""Of a member of a data set."""

Changes = dict[tuple[str, str], Any]
"""For each message and its noun, how many things it applies to."""

_UNDIRECTED = 2
"""The direction of a listing is 0 for forwards, 1 for backwards, or this."""

_COLUMNS_HINT = ", or say that the last column is a weight (weights=True, --weights), or set `columns`"
_MATRIX_HINT = " If the table is a matrix, it must be square."
_PARALLEL_HINT = " If they are in parallel and should add, set `parallel` (parallel=True, --parallel)."


class Membership(NamedTuple):
    """The complexes of a data set, and which of them each simplex and each further vertex belongs to."""

    names: list[Name]
    of_simplices: Int[np.ndarray, " k"]
    of_vertices: Int[np.ndarray, " n"] | None = None

    @staticmethod
    def by_first_appearance(owners: list[Any]) -> "Membership":
        """From the name of each simplex's complex."""
        position = {name: i for i, name in enumerate(dict.fromkeys(owners))}
        return Membership(list(position), np.array([position[name] for name in owners], np.int32))


@dataclasses.dataclass
class Records:
    """Simplices that may repeat, loop or weigh nothing."""

    simplices: Ragged
    weights: Float[np.ndarray, " k"] | None = None
    weighted: Bool[np.ndarray, " k"] | bool = True
    """Which of the weights were given at all."""
    lines: Int[np.ndarray, " k"] | None = None
    names: Shaped[np.ndarray, " names"] | None = None
    """If there are any, the simplices hold positions among these labels, which saves hashing each of theirs."""
    vertices: Shaped[np.ndarray, " n"] | None = None
    """Labels that are vertices even if no simplex has them."""
    mirrored: bool = False
    """Edges are listed in both directions by design, which deserves no notice."""
    parallel: Bool[np.ndarray, " k"] | bool = False
    """Which edges have no direction, so that each is a conductor of its own, whichever way round it is listed."""
    resistances: bool = False
    has_own_weights: bool = True
    """False if the weights are only the ones that make repeated edges add."""
    heeded: tuple[str, ...] = ()
    """Which options of `read` can choose among this input's cells, columns or attributes."""
    is_from_file: bool = False
    """Whether notices may name the options of `read`."""
    description: str = ""
    """How the input was understood."""
    points: Float[np.ndarray, "points dimension"] | None = None
    members: Membership | None = None
    """Set if the input names its complexes, or holds several. Equal labels in two of them are different vertices."""
    is_triangulation: bool = False
    """The simplices are the facets of a space, whose every degree matters, rather than large groups in a network."""

    def as_parallel(self) -> None:
        """Make every listing a conductor of its own, of weight 1 unless it has another."""
        self.parallel = True
        if self.weights is None and self.resistances:  # That is an error, which comes later.
            return
        sizes = self.simplices.sizes
        self.weights = np.ones(len(sizes)) if self.weights is None else np.where(self.weighted, self.weights, 1.0)
        self.weighted = self.weighted | (sizes > 1)

    def labelled(self) -> Ragged:
        labels, sizes = self.simplices
        return Ragged(labels if self.names is None else self.names[labels], sizes)


def notice(message: str) -> None:
    warn(message, InputWarning)


def counted(count: int | np.integer, noun: str) -> str:
    plural = noun.replace("simplex", "simplices").replace("vertex", "vertices")
    return f"{count:,} {noun if count == 1 else plural if plural != noun else noun + 's'}"


def to_complex(records: Records, max_dim: int | None = None) -> Complex:
    """Apply the rules of `docs/formats.md`, with a notice for whatever they merge or drop."""
    return assemble(*tabulate(records, max_dim), max_dim)


def tabulate(records: Records, max_dim: int | None) -> tuple[Labels, list[Weighted]]:
    """The labels, and for each size the distinct simplices as rows of their positions, with weights."""
    listed = records.simplices.labels if records.names is None else records.names
    labels = Labels(listed if records.vertices is None else np.concatenate([listed, records.vertices]))
    return labels, merged(records, list(_positions(records, labels).tables()), max_dim)


def merged(records: Records, unread: list[tuple[np.ndarray, np.ndarray]], max_dim: int | None) -> list[Weighted]:
    """The distinct simplices of each size. `unread` has their `Ragged.tables` as positions, and is used up."""
    given = np.full(len(records.simplices.sizes), records.weights is not None) & records.weighted
    conductances = _conductances(records, given)
    changes: Changes = defaultdict(int)
    tables: list[Weighted] = []

    while unread:  # each table is let go as soon as it is sorted
        which, rows = unread.pop(0)
        size = rows.shape[1]
        backwards, rows = (size == 2) & (rows[:, 0] > rows[:, -1]), increasing(rows)
        if (loops := (rows[:, 1:] == rows[:, :-1]).any(axis=1)).any():
            if size > 2:
                hint = f"{_COLUMNS_HINT}.{_MATRIX_HINT}" if records.lines is not None and not records.members else "."
                raise _error(records, which[loops.argmax()], f"has a repeated vertex. List each vertex once{hint}")
            changes["Dropped {}, through which no current flows.", "self-loop"] += loops.sum()
            which, rows, backwards = which[~loops], rows.compress(~loops, axis=0), backwards[~loops]

        rows, identity = unique_rows(rows)
        weights = np.empty(len(rows))
        weights[identity] = conductances if len(which) == len(conductances) else conductances[which]
        if len(rows) < len(which):
            repeats = np.flatnonzero((np.bincount(identity) > 1)[identity])
            repeated, group = unique_rows(identity[repeats, None])
            listings = which[repeats]
            is_parallel = np.broadcast_to(records.parallel, given.shape)[listings]
            direction = np.where(is_parallel, _UNDIRECTED, backwards[repeats])
            weights[repeated[:, 0]] = _merge(
                group, conductances[listings], given[listings], direction, records, changes
            )
        if max_dim is not None and size > max_dim + 1:
            changes["Left out the weights of {} above the dimension kept.", "simplex"] += (weights != 1).sum()
        changes["Dropped {} of weight zero, but no faces.", "simplex"] += (weights == 0).sum()
        tables += [(rows, weights)] if weights.all() else _without_absent(rows, weights)

    for (message, noun), count in changes.items():
        if count:
            notice(message.format(counted(count, noun)))
    return tables


def _positions(records: Records, labels: Labels) -> Ragged:
    listed, sizes = records.simplices
    return Ragged(labels.positions(listed) if records.names is None else labels.positions(records.names)[listed], sizes)


def _without_absent(rows: Int[np.ndarray, "k size"], weights: Float[np.ndarray, " k"]) -> list[Weighted]:
    """The faces of the simplices that weigh nothing stay, without a weight of their own."""
    absent, size = weights == 0, rows.shape[1]
    if absent.sum() * size**2 > MAX_CLOSURE_ENTRIES:
        raise TooLargeError(f"The faces of the simplices of {size:,} vertices are past the limit on a closure.")
    faces: list[Weighted] = [(facets(rows[absent]), None)] if size > 2 else []
    return [(rows[~absent], weights[~absent]), *faces]


def _conductances(records: Records, given: Bool[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """One where no weight is given."""
    if records.weights is None:
        if records.resistances:
            raise ValueError("The weights are to be read as resistances, but there are no weights.")
        return np.broadcast_to(1.0, len(given))
    with np.errstate(divide="ignore", over="ignore"):
        conductances = 1 / records.weights if records.resistances else records.weights
    conductances = conductances if given.all() else np.where(given, conductances, 1)
    if (bad := ~((conductances >= 0) & (conductances < np.inf)) | (given & (records.weights < 0))).any():
        kind, rule = ("resistance", "positive") if records.resistances else ("weight", "finite and not negative")
        raise _error(records, bad.argmax(), f"has {kind} {records.weights[bad.argmax()]}, which must be {rule}.")
    return conductances


def _merge(
    group: Int[np.ndarray, " k"],
    weights: Float[np.ndarray, " k"],
    given: Bool[np.ndarray, " k"],
    direction: Int[np.ndarray, " k"],
    records: Records,
    changes: Changes,
) -> Float[np.ndarray, " groups"]:
    """Repeats are in parallel, so given weights add. The two directions of an edge are one edge, of mean weight."""

    def by_direction(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(3 * group + direction, values, 3 * group.max() + 3).reshape(-1, 3).T

    listings, weighings, totals = by_direction(None), by_direction(given), by_direction(given * weights)
    is_two_way = (listings[:_UNDIRECTED] > 0).all(axis=0)
    directions = (weighings[:_UNDIRECTED] > 0).sum(axis=0)
    rule = "their conductances add" if (weighings.sum(axis=0) > np.maximum(directions, 1)).any() else "each counts once"
    changes[f"Merged {{}}: {rule}.", "repeated simplex"] += (listings.sum(axis=0) - 1 - is_two_way).sum()
    if not records.mirrored:
        mean = ", taking the mean weight" if given.any() else ""
        hint = _PARALLEL_HINT if records.is_from_file else ""
        changes[f"Merged the two directions of {{}}{mean}.{hint}", "edge"] += is_two_way.sum()
    directed = (totals[:_UNDIRECTED] / np.maximum(directions, 1)).sum(axis=0)
    return np.where(weighings.any(axis=0), directed + totals[_UNDIRECTED], 1)


def _error(records: Records, index: int | np.integer, problem: str) -> ValueError:
    place = "The" if records.lines is None else f"line {records.lines[int(index)]}: the"
    member = f" of {records.members.names[records.members.of_simplices[index]]!r}" if records.members else ""
    return ValueError(f"{place} simplex {records.labelled().simplex(index)}{member} {problem}")
