"""GEXF, in any version. An edge has a `weight` of its own, and further values in `attvalue` elements."""

from typing import NamedTuple

from ...records import Records, notice
from .. import assumptions
from ..tables.grid import Options
from .stream import Attributes, XmlReader, is_numeric_type

_TIMES = frozenset({"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"})


class _Declared(NamedTuple):
    name: str
    is_numeric: bool


def read_gexf(text: str, options: Options) -> Records:
    reader = _Reader("GEXF", options)
    records = reader.read(text).records()
    assumptions.merged_relations(reader.kinds)
    if reader.has_times:
        notice("The graph changes over time. Times are ignored, so it has every edge that it ever had.")
    return records


class _Reader(XmlReader):
    def __init__(self, format: str, options: Options) -> None:
        super().__init__(format, options)
        self.declared: dict[str, _Declared] = {}
        """The attributes of edges, by their ids."""
        self.latest: _Declared | None = None
        self.declares_for_edges = False
        self.default_type = "undirected"
        self.own_weight: str | None = None
        """The open edge's `weight`. It counts only if no `attvalue` takes its place."""
        self.has_times = False
        self.kinds: set[str] = set()

    def start(self, element: str, parent: str, attributes: Attributes) -> None:
        if element == "edge" and parent == "edges":
            is_directed = attributes.get("type", self.default_type) == "directed"
            self.graph.add_edge(attributes.get("source"), attributes.get("target"), is_directed, self.line)
            self.own_weight = attributes.get("weight")
            self.kinds.add(attributes.get("kind") or "no kind")
            self.has_times |= not _TIMES.isdisjoint(attributes)
        elif element == "node" and parent == "nodes":
            self.add_vertex(attributes)
            self.graph.set_name(self.node, "label", attributes.get("label", ""))
        elif element == "attvalue" and self.open_elements[-3:] == ["edges", "edge", "attvalues"]:
            self._add_value(attributes)
        elif element in ("spells", "slices") and parent == "edge":
            self.has_times = True
        elif element == "graph":
            self.default_type = attributes.get("defaultedgetype", "undirected")
        elif element == "attributes":
            self.declares_for_edges = attributes.get("class") == "edge"
        elif element == "attribute":
            self._declare(attributes)

    def end(self, element: str, parent: str, text: str) -> None:
        if element == "edge" and parent == "edges" and self.own_weight is not None:
            self.graph.set_value("weight", self.own_weight, True, self.line)
        elif element == "default" and parent == "attribute" and self.latest is not None:
            self.graph.set_default(self.latest.name, text, self.latest.is_numeric, self.line)

    def _declare(self, attributes: Attributes) -> None:
        self.latest = None
        if self.declares_for_edges:
            # The id "weight" is reserved for the edges' own weight, whatever its title.
            identifier = attributes.get("id", "")
            name = identifier if identifier == "weight" else attributes.get("title", identifier)
            self.latest = self.declared[identifier] = _Declared(name, is_numeric_type(attributes.get("type")))

    def _add_value(self, attributes: Attributes) -> None:
        identifier = attributes.get("for", attributes.get("id", ""))  # The first version says `id`.
        name, is_numeric = self.declared.get(identifier) or _Declared(identifier, is_numeric=False)
        if name == "weight":
            self.own_weight = None
        self.graph.set_value(name, attributes.get("value", ""), is_numeric, self.line)
