"""What the three formats have in common: a graph that is built up edge by edge, in little memory."""

import array
import dataclasses
import math

import numpy as np

from ...._topology.labels import Ragged
from ...records import Records, notice
from .. import assumptions
from ..tables.attributes import check_weight_attribute, listed, other_weights
from ..tables.grid import Options
from ..tables.names import is_resistance, key, weight_columns
from ..tables.numerals import is_number
from ..tables.spelling import named_labels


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
        self.format, self.options, self.asked = format, options, options.weights
        self.position: dict[str, int] = {}
        """Of each vertex, by its id."""
        self.is_declared = bytearray()
        """For each position, whether a node has that id. An edge may mention it first."""
        self.names: dict[str, str] = {}
        """By id, the names of nodes that are not to be their labels."""
        self.ends, self.lines, self.is_directed = array.array("i"), array.array("i"), array.array("b")
        self.attributes: dict[str, _Attribute | None] = {}
        """Every attribute that an edge has. Those that could not be the weight have None, and are not stored."""
        self.numeric_names: set[str] = set()

    def add_vertex(self, identifier: str) -> None:
        self.is_declared[self._position(identifier)] = True

    def set_name(self, identifier: str, attribute: str, text: str) -> None:
        """Any attribute of a node. One example of a name is enough for the notice."""
        if not self.names and key(attribute) in assumptions.NAME_ATTRIBUTES and text.strip() not in ("", identifier):
            self.names[identifier] = text.strip()

    def add_edge(self, source: str | None, target: str | None, is_directed: bool, line: int) -> None:
        if source is None or target is None:
            raise ValueError(f"line {line}: an edge has no {'source' if source is None else 'target'}.")
        self.ends.append(self._position(source))
        self.ends.append(self._position(target))
        self.lines.append(line)
        self.is_directed.append(is_directed)

    def make_directed(self) -> None:
        self.is_directed = array.array("b", [True]) * len(self.lines)

    def set_value(self, name: str, text: str, is_numeric: bool, line: int) -> None:
        """An attribute of the latest edge. An empty text is no value."""
        attribute = self._attribute(name, text, is_numeric)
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
        attribute = self._attribute(name, text, is_numeric)
        if attribute is not None and text.strip():
            attribute.default = attribute.number(name, text, line)

    def records(self, names: list[str] | None = None) -> Records:
        """The vertices are labelled by these names, or else by their ids."""
        ends = np.array(self.ends, np.int32).reshape(-1, 2)
        is_directed = np.array(self.is_directed, bool)
        if is_directed.any():
            notice("The graph is directed. Directions are ignored.")
        if any(self.is_declared) and not all(self.is_declared):  # A file may also leave out its nodes altogether.
            undeclared = [identifier for identifier, i in self.position.items() if not self.is_declared[i]]
            assumptions.undeclared_nodes(undeclared, self.first_line(undeclared[0]))
        if names is None:
            assumptions.dropped_names(self.names)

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
            parallel=~is_directed,
            has_own_weights=name is not None,
            heeded=("weights",),
            resistances=name is not None and is_resistance(name),
            description=f"a {self.format} graph with " + (f"weights in {name!r}" if name else "no weights"),
        )

    def first_line(self, identifier: str) -> int:
        """Of the edges at this vertex."""
        return self.lines[self.ends.index(self.position[identifier]) // 2]

    def _position(self, identifier: str) -> int:
        position = self.position.setdefault(identifier, len(self.position))
        if position == len(self.is_declared):
            self.is_declared.append(False)
        return position

    def _attribute(self, name: str, text: str, is_numeric: bool) -> _Attribute | None:
        if name not in self.attributes:
            may_be_weight = name == self.asked if isinstance(self.asked, str) else bool(weight_columns([name]))
            self.attributes[name] = _Attribute() if may_be_weight and self.asked is not False else None
        if name not in self.numeric_names and (
            is_numeric or is_number(text.strip())
        ):  # Many tools declare all as text.
            self.numeric_names.add(name)
        return self.attributes[name]

    def _weight_name(self) -> str | None:
        """The attribute that would be the weight if it were a column."""
        if self.asked is False or not self.lines:
            return None
        check_weight_attribute(self.options, self.attributes)
        if isinstance(self.asked, str):
            return self.asked if self.asked in self.attributes else None

        # Text under a name such as `value` is no weight, but under `weight` it is a mistake.
        stored = {name: attribute for name, attribute in self.attributes.items() if attribute is not None}
        names = [name for name, attribute in stored.items() if attribute.has_number or key(name) == "weight"]
        names.sort(key=lambda name: (name != "weight", name))
        taken = next((names[i] for i in weight_columns(names)), None)
        if taken is None and self.asked:
            raise ValueError(
                "weights were asked for, but no attribute is called weight. Name one with `weights`: "
                f"{listed(self.attributes)}."
            )
        other_weights(taken, self.numeric_names)
        return taken
