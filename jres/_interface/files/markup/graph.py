"""What the three formats have in common: a graph that is built up edge by edge, in little memory."""

import array
import dataclasses
import math

import numpy as np

from ...._topology.labels import Ragged
from ...records import Records, notice
from ..tables.grid import Options
from ..tables.names import is_resistance, key, weight_columns
from ..tables.spelling import named_labels

_IDENTIFIERS = frozenset({"id", "key", "networkx_key"})
_MOST_NAMES_SHOWN = 20


@dataclasses.dataclass
class _Attribute:
    """The values of an edge attribute that might be the weight."""

    edges: array.array = dataclasses.field(default_factory=lambda: array.array("q"))
    values: array.array = dataclasses.field(default_factory=lambda: array.array("d"))
    default: float = 1.0
    has_number: bool = False
    problem: str | None = None
    """The first fault among its values. It is an error only if the attribute does become the weight."""

    def number(self, name: str, text: str, line: int) -> float:
        try:
            value = float(text.replace("_", "?"))  # Python would read 1_0 as ten.
        except ValueError:
            self.problem = self.problem or f"line {line}: the {name} {text[:60]!r} is not a number."
            return math.nan
        self.has_number = True
        return value


class Graph:
    def __init__(self, format: str, options: Options) -> None:
        self.format, self.asked = format, options.weights
        self.position: dict[str, int] = {}
        """Of each vertex, by its id."""
        self.ends, self.lines, self.is_directed = array.array("i"), array.array("i"), array.array("b")
        self.attributes: dict[str, _Attribute | None] = {}
        """Every attribute that an edge has. Those that could not be the weight have None, and are not stored."""
        self.numeric_names: set[str] = set()

    def add_vertex(self, identifier: str) -> int:
        return self.position.setdefault(identifier, len(self.position))

    def add_edge(self, source: str | None, target: str | None, is_directed: bool, line: int) -> None:
        if source is None or target is None:
            raise ValueError(f"line {line}: an edge has no {'source' if source is None else 'target'}.")
        self.ends.append(self.add_vertex(source))
        self.ends.append(self.add_vertex(target))
        self.lines.append(line)
        self.is_directed.append(is_directed)

    def make_directed(self) -> None:
        self.is_directed = array.array("b", [True]) * len(self.lines)

    def set_value(self, name: str, text: str, is_numeric: bool, line: int) -> None:
        """An attribute of the latest edge. An empty text is no value."""
        attribute = self._attribute(name, is_numeric)
        if attribute is None or not text.strip():
            return
        edge, value = len(self.lines) - 1, attribute.number(name, text, line)
        if attribute.edges and attribute.edges[-1] == edge and attribute.values[-1] != value:
            attribute.problem = attribute.problem or (
                f"line {line}: an edge has several values for its {name}, as if it changed over time. Export the "
                "graph at one time, or ignore the weights with `weights=False`."
            )
        attribute.edges.append(edge)
        attribute.values.append(value)

    def set_default(self, name: str, text: str, is_numeric: bool, line: int) -> None:
        attribute = self._attribute(name, is_numeric)
        if attribute is not None and text.strip():
            attribute.default = attribute.number(name, text, line)

    def records(self, names: list[str] | None = None) -> Records:
        """The vertices are labelled by these names, or else by their ids."""
        ends = np.array(self.ends, np.int32).reshape(-1, 2)
        is_directed = np.array(self.is_directed, bool)
        if is_directed.any():
            notice("The graph is directed. Directions are ignored.")
        # An undirected edge that is listed twice is two edges, whichever way round each is written.
        ends[~is_directed] = np.sort(ends[~is_directed], axis=1)

        name, weights = self._weight_name(), np.ones(len(ends))
        attribute = None if name is None else self.attributes[name]
        if attribute is not None:
            if attribute.problem:
                raise ValueError(attribute.problem)
            weights[:] = attribute.default
            weights[np.array(attribute.edges, np.int64)] = attribute.values
        return Records(
            Ragged.of_tables(ends),
            weights,
            lines=np.array(self.lines, np.int32),
            names=named_labels(list(self.position) if names is None else names),
            resistances=name is not None and is_resistance(name),
            description=f"a {self.format} graph with " + (f"weights in {name!r}" if name else "no weights"),
        )

    def _attribute(self, name: str, is_numeric: bool) -> _Attribute | None:
        if name not in self.attributes:
            may_be_weight = name == self.asked if isinstance(self.asked, str) else bool(weight_columns([name]))
            self.attributes[name] = _Attribute() if may_be_weight and self.asked is not False else None
        if is_numeric:
            self.numeric_names.add(name)
        return self.attributes[name]

    def _weight_name(self) -> str | None:
        """The attribute that would be the weight if it were a column."""
        if self.asked is False or not self.lines:
            return None
        if isinstance(self.asked, str):
            if self.asked in self.attributes:
                return self.asked
            if self.asked == "weight":
                return None
            known = ", ".join(map(repr, sorted(self.attributes)[:_MOST_NAMES_SHOWN])) or "none"
            raise ValueError(f"no edge has the attribute {self.asked!r} to take weights from. Theirs are: {known}.")

        # Text under a name such as `value` is no weight, but under `weight` it is a mistake.
        stored = {name: attribute for name, attribute in self.attributes.items() if attribute is not None}
        names = sorted(name for name, attribute in stored.items() if attribute.has_number or key(name) == "weight")
        if found := weight_columns(names):
            return names[found[0]]
        if self.asked:
            raise ValueError("weights were asked for, but no attribute is called weight. Name one with `weights`.")
        if ignored := sorted(self.numeric_names - _IDENTIFIERS)[:_MOST_NAMES_SHOWN]:
            notice(f"Ignored the attributes {', '.join(ignored)}; the option `weights` names one.")
        return None
