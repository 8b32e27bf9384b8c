"""Lists of facets in brackets: one or many, from GAP, Lutz's enumerations, or JSON records as MANTRA has them."""

import array
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._topology.labels import Ragged, label_array
from ..records import Membership, Name, Records, counted, notice
from .brackets import Listing, listings
from .tables.grid import Options

_FIELDS = ("triangulation", "facets", "FACETS", "simplices")
_RECORD = re.compile(rf'"({"|".join(_FIELDS)})"\s*+:\s*+\[\s*+[\[\]]')
_NESTED_LISTS = re.compile(r'\s*+(\{\s*+"[^"]*+"\s*+:\s*+)?\[\s*+\[')


def holds_facets(json_text: str) -> bool:
    """Whether a JSON text has lists of facets, rather than HIF or a table."""
    return '"incidences"' not in json_text and bool(_NESTED_LISTS.match(json_text) or _RECORD.search(json_text))


def read_facets(text: str, options: Options) -> Records:
    """The members' facets end to end."""
    names: list[Name | None] = []
    lines, counts, sizes = [], [], array.array("i")
    labels: array.array | list[Any] = array.array("q")
    weights: dict[int, float] = {}
    doubts: dict[str, int] = {}
    # GAP breaks a long line anywhere, even within a number. It marks that with a backslash.
    for line, name, facets in _members(listings(text.replace("\\\n", "")), doubts):
        try:
            flat, own_weights, is_mixed = _flattened(facets, options)
        except ValueError as error:
            raise ValueError(f"line {line}: {f'in {name!r}, ' if name is not None else ''}{error}") from None
        if is_mixed:
            doubts.setdefault("There is text among the numbers, and it was taken for a vertex", line)
        if sizes and facets and bool(own_weights) != bool(weights):
            doubts.setdefault("Only some lists seem to end in weights, which the option `weights` settles", line)
        labels = _extended(labels, flat)
        weights.update(enumerate(own_weights, len(sizes)))
        names.append(name)
        lines.append(line)
        counts.append(len(facets))
        sizes.extend(map(len, facets))
    if not sizes:
        raise ValueError("it lists no facets.")
    if names == [None] and _could_be_matrix(facets):
        doubts["Took each row for a facet, though they form a symmetric matrix, which would have to be CSV"] = line
    for doubt, first_line in doubts.items():
        notice(f"{doubt} (line {first_line}).")

    listed = label_array(labels) if isinstance(labels, list) else np.frombuffer(labels, np.int64)
    owners = np.repeat(np.arange(len(names), dtype=np.int32), counts)
    records = Records(Ragged(listed, np.frombuffer(sizes, np.int32)), lines=np.array(lines, np.int32)[owners])
    if weights:
        records.weights, records.weighted = np.ones(len(sizes)), np.zeros(len(sizes), bool)
        records.weights[list(weights)], records.weighted[list(weights)] = list(weights.values()), True
    if names != [None]:
        records.members = Membership(_distinct(names), owners)
    records.description = "a list of facets" if len(names) == 1 else f"{len(names):,} lists of facets"
    records.description += ", each facet ending in its weight" * bool(weights)
    records.is_triangulation = True
    return records


def _members(listed: Iterable[Listing], doubts: dict[str, int]) -> Iterator[Listing]:
    """One for each list of facets. An object is a record with those in a field, or else maps names to members."""
    for line, name, value in listed:
        if _holds_members(value):
            yield from _members((Listing(line, None, each) for each in value), doubts)
        elif not isinstance(value, dict):
            yield Listing(line, name, value)
        elif field := next((field for field in _FIELDS if field in value), None):
            if "weights" in value:
                doubts.setdefault("Ignored the field 'weights'. End each facet with its weight instead", line)
            identifier = value.get("id", name)
            is_name = identifier is None or type(identifier) is int
            yield Listing(line, identifier if is_name else str(identifier), value[field])
        elif value and all(isinstance(each, list | dict) for each in value.values()):
            yield from _members((Listing(line, key, each) for key, each in value.items()), doubts)
        else:
            which = f"the record {str(value['id'])[:60]!r}" if "id" in value else "a record"
            fields = ", ".join(value)[:200] or "none"
            raise ValueError(f"line {line}: {which} has no field 'triangulation'. Its fields are: {fields}.")


def _holds_members(value: Any) -> bool:
    """Whether it is a list of records, or its brackets are three deep."""
    first = next(filter(None, value), None) if isinstance(value, list) else None
    return isinstance(first, dict) or (isinstance(first, list) and isinstance(first[0], list))


def _flattened(facets: Any, options: Options) -> tuple[list[Any], list[float], bool]:
    """One member's labels end to end, any weights, and whether the labels mix text with numbers."""
    if not isinstance(facets, list) or not set(map(type, facets)) <= {list}:
        raise ValueError(f"expected a list of facets such as [[1, 2, 3], [2, 3, 4]], not {str(facets)[:60]}.")
    if not all(facets):
        raise ValueError("a facet is empty.")
    labels = list(itertools.chain.from_iterable(facets))
    if set(map(type, labels)) <= {int} and options.weights is not True:
        return labels, [], False
    weights = _take_weights(facets) if options.weights is True or _ends_in_weights(facets) else []
    labels = list(map(_label, itertools.chain.from_iterable(facets)))
    return labels, weights, len(set(map(type, labels))) > 1


def _ends_in_weights(facets: list[list[Any]]) -> bool:
    """They do if the last entries are numbers of a kind that no vertex is: fractions, or any number beside names."""
    if min(map(len, facets)) < 3:
        return False
    last = {type(facet[-1]) for facet in facets}
    others = {type(vertex) for facet in facets for vertex in facet[:-1]}
    is_fraction = any(type(facet[-1]) is float and not facet[-1].is_integer() for facet in facets)
    return last <= {int, float} and (is_fraction or not last <= others)


def _take_weights(facets: list[list[Any]]) -> list[float]:
    """Remove the last entry of each facet."""
    if faulty := [facet for facet in facets if len(facet) < 2 or type(facet[-1]) not in (int, float)]:
        raise ValueError(f"the facet {str(faulty[0])[:60]} does not end in a weight.")
    return [float(facet.pop()) for facet in facets]


def _label(value: Any) -> int | str:
    label = int(value) if type(value) is float and value.is_integer() else value
    if type(label) not in (int, str):
        raise ValueError(f"a vertex is a whole number or a string, not {str(value)[:60]}.")
    return label


def _extended(labels: array.array | list[Any], more: list[Any]) -> array.array | list[Any]:
    """Labels are kept as machine integers for as long as they all fit."""
    if isinstance(labels, array.array):
        try:
            labels.fromlist(more)  # It adds all or none.
            return labels
        except (TypeError, OverflowError):
            labels = labels.tolist()
    labels += more
    return labels


def _could_be_matrix(rows: list[list[Any]]) -> bool:
    n = len(rows)
    is_square = n > 2 and all(len(row) == n for row in rows)
    return is_square and all(rows[i][i] == 0 for i in range(n)) and rows == list(map(list, zip(*rows)))


def _distinct(names: list[Name | None]) -> list[Name]:
    """A member without a name gets its number in the file, from 1. A name that repeats gets that number added."""
    distinct: dict[Name, None] = {}
    repeated = []
    for number, given in enumerate(names, 1):
        name = number if given is None else given
        if name in distinct:
            repeated.append(name)
        while name in distinct:
            name = f"{name} ({number})"
        distinct[name] = None
    if repeated:
        notice(
            f"The name {repeated[0]!r} is used again. Added the number in the file to {counted(len(repeated), 'name')}"
            " that repeat, so that no complex is lost."
        )
    return list(distinct)
