"""Lists of facets in brackets: one or many, from GAP, polymake, Lutz's enumerations or MANTRA's JSON records."""

import array
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._topology.labels import Ragged, label_array
from ..records import Membership, Name, Records, counted, notice
from .brackets import listings
from .tables.grid import Options

_FIELDS = ("triangulation", "facets", "FACETS", "simplices")
_RECORD = re.compile(rf'"({"|".join(_FIELDS)})"\s*+:\s*+\[\s*+[\[\]]')
_NESTED_LISTS = re.compile(r'\s*+(\{\s*+"[^"]*+"\s*+:\s*+(\[\s*+\]\s*+,\s*+"[^"]*+"\s*+:\s*+)*+)*+\[\s*+[\[(]')
_GEOMETRY = {"points", "vertices", "nodes", "coordinates", "coords", "positions", "pos", "edges", "faces", "neighbors"}
_POLYTOPE_FIELDS = {"VERTICES", "INEQUALITIES", "AFFINE_HULL", "LINEAR_SPAN", "RAYS"}
_DESCRIBING = _GEOMETRY | {"weights", *map(str.lower, _POLYTOPE_FIELDS)}
"""Fields that describe a record's complex, and so are no members of their own. They are in lower case."""
_POLYTOPE = "it describes a polytope, whose FACETS are inequalities. Save its boundary complex or a triangulation."
_POLYMAKE_HEADING = re.compile(r"(?m)^(_application|_type|FACETS$|INPUT_FACES$)")
_POLYMAKE_FACETS = re.compile(r"(?m)^(?:FACETS|INPUT_FACES) *+\n((?:\{[^{}]*+\} *+(?:\n|\Z))++)(?!\S)")


class _Member(NamedTuple):
    line: int
    group: str
    """The names of the lists and objects around it, such as "train/"."""
    name: Name | None
    facets: Any


def holds_facets(json_text: str) -> bool:
    """Whether a JSON text has lists of facets, rather than HIF or a table."""
    return '"incidences"' not in json_text and bool(_NESTED_LISTS.match(json_text) or _RECORD.search(json_text))


def read_facets(text: str, options: Options) -> Records:
    """The members' facets end to end."""
    names: list[Name | None] = []
    groups: list[str] = []
    lines, counts, sizes = [], [], array.array("i")
    labels: array.array | list[Any] = array.array("q")
    weights: dict[int, float] = {}
    doubts: dict[str, int] = {}
    listed_values = listings(_as_nested_lists(text))
    members = (member for line, name, value in listed_values for member in _members(line, "", name, value, doubts))
    for line, group, name, facets in members:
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
        groups.append(group)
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
        records.members = Membership(_distinct(_within_groups(names, groups)), owners)
    records.description = "a list of facets" if len(names) == 1 else f"{len(names):,} lists of facets"
    records.description += ", each facet ending in its weight" * bool(weights)
    records.is_triangulation = True
    return records


def _as_nested_lists(text: str) -> str:
    """polymake's plain format has a paragraph for each property, and no bracket around the facets."""
    if not _POLYMAKE_HEADING.search(text, 0, 4096) or re.search(r"[\[{]\s*+[\[{]", text[:4096]):
        return text.replace("\\\n", "")  # GAP breaks a long line anywhere, even within a number, and marks that so.
    if re.search(r"(?m)^_(application|type) +(polytope|fan|.*Polytope)", text):
        raise ValueError(_POLYTOPE)
    if not (section := _POLYMAKE_FACETS.search(text)):
        raise ValueError("it is a file of polymake without a paragraph FACETS of sets such as {0 1 2}.")
    return "\n" * text.count("\n", 0, section.start(1)) + f"[{section[1]}]"


def _members(line: int, group: str, name: Name | None, value: Any, doubts: dict[str, int]) -> Iterator[_Member]:
    """One for each list of facets. An object is a record with those in a field, or else maps names to members."""
    inner_group = group if name is None else f"{group}{name}/"
    if _holds_members(value):
        for each in value:
            yield from _members(line, inner_group, None, each, doubts)
    elif not isinstance(value, dict):
        yield _Member(line, group, name, value)
    elif _maps_names_to_members(value):
        for key, each in value.items():
            yield from _members(line, inner_group, key, each, doubts)
    else:
        identifier = value.get("id", name)
        is_name = identifier is None or type(identifier) is int
        yield _Member(line, group, identifier if is_name else str(identifier), _facets_of(value, line, doubts))


def _maps_names_to_members(fields: dict[str, Any]) -> bool:
    """A member may be called `simplices` too, if all the others are lists of facets as well."""
    if fields.keys().isdisjoint(_FIELDS):
        return bool(fields) and all(isinstance(each, list | dict) for each in fields.values())
    return len(fields) > 1 and len(_rivals(fields)) == len(fields)


def _rivals(record: dict[str, Any]) -> list[str]:
    """The fields that could hold a complex."""
    return [key for key, value in record.items() if key.lower() not in _DESCRIBING and _is_nested(value)]


def _is_nested(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, list) for each in value)


def _facets_of(record: dict[str, Any], line: int, doubts: dict[str, int]) -> Any:
    if (field := next((field for field in _FIELDS if field in record), None)) is None:
        which = f"the record {str(record['id'])[:60]!r}" if "id" in record else "a record"
        fields = ", ".join(record)[:200] or "none"
        raise ValueError(f"line {line}: {which} has no field 'triangulation'. Its fields are: {fields}.")
    if field == "FACETS" and (record.keys() & _POLYTOPE_FIELDS or re.match("polytope|fan", str(record.get("_type")))):
        raise ValueError(f"line {line}: {_POLYTOPE}")
    if "weights" in record:
        doubts.setdefault("Ignored the field 'weights'. End each facet with its weight instead", line)
    if not record.keys() & {"id", "_type"} and (others := [key for key in _rivals(record) if key != field]):
        doubts.setdefault(f"Took the field {field!r} for the facets, and ignored {', '.join(others)[:200]}", line)
    return record[field]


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


def _within_groups(names: list[Name | None], groups: list[str]) -> list[Name | None]:
    """If there are several groups, as in a split, a name starts with its group, and numbers count within that."""
    if len(set(groups)) == 1:
        return names
    counts = Counter[str]()
    full_names: list[Name | None] = []
    for name, group in zip(names, groups):
        counts[group] += 1
        full_names.append(f"{group}{counts[group] if name is None else name}" if group else name)
    return full_names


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
