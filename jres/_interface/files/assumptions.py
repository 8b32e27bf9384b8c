"""What a reader says when it has assumed something of nodes or relations, in the same words for every format."""

import collections
from collections.abc import Collection, Mapping
from typing import Any

from ..records import counted, notice
from .tables.attributes import listed

NAME_ATTRIBUTES = ("label", "name")


def undeclared_nodes(identifiers: Collection[Any], line: int | None = None) -> None:
    if identifiers:
        place = f", first on line {line}" if line else ""
        count = counted(len(identifiers), "vertex")
        notice(f"Added {count} that no node declares{place}: {listed(identifiers)}. Is an edge's end mistyped?")


def are_labels(names: Mapping[Any, str], count: int) -> bool:
    """Whether these names, by id, give each of `count` vertices its own. Otherwise the ids are the labels."""
    uses = collections.Counter(names.values())
    if len(uses) == count:
        return True
    repeated = [name for name, times in uses.items() if times > 1 and name]
    which = f"more than one is called {listed(map(repr, repeated))}" if repeated else "some have none"
    dropped_names(names, f", since their names are missing or repeat ({which})")
    return False


def dropped_names(names: Mapping[Any, Any], reason: str = "") -> None:
    """Say that the vertices are labelled by id, unless their names would have said no more."""
    for identifier, name in names.items():
        if name != "" and str(name) != str(identifier):
            example = f"{str(name)[:60]!r} is the vertex {str(identifier)[:60]}"
            notice(f"The vertices are labelled by id, not by name{reason}. For example, {example}.")
            return


def merged_relations(relations: Collection[str], cure: str = "") -> None:
    if len(relations) > 1:
        notice(f"Took the edges of {len(relations)} relations for one network, so they add: {listed(relations)}.{cure}")
