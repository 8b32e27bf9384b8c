"""GraphML. An attribute is declared by a `key`, and an edge gives its value in a `data` element."""

from typing import NamedTuple

from ...records import Records
from ..tables.grid import Options
from .stream import Attributes, XmlReader, is_numeric_type


class _Key(NamedTuple):
    name: str
    is_numeric: bool
    is_for_edges: bool


def read_graphml(text: str, options: Options) -> Records:
    return _Reader("GraphML", options).read(text).records()


class _Reader(XmlReader):
    def __init__(self, format: str, options: Options) -> None:
        super().__init__(format, options)
        self.keys: dict[str, _Key] = {}
        self.key = _Key("", is_numeric=False, is_for_edges=False)
        """That of the latest `key` or `data` element."""
        self.is_directed: list[bool] = []
        """The default of each graph that is open."""

    def start(self, element: str, parent: str, attributes: Attributes) -> None:
        if element == "data" and parent in ("edge", "node"):
            identifier = attributes.get("key", "")
            self.key = self.keys.get(identifier) or _Key(identifier, is_numeric=False, is_for_edges=True)
        elif element == "graph":
            self.is_directed.append(attributes.get("edgedefault") == "directed")
        elif element == "key" and parent == "graphml":
            identifier = attributes.get("id", "")
            self.key = self.keys[identifier] = _Key(
                name=attributes.get("attr.name", identifier),
                is_numeric=is_numeric_type(attributes.get("attr.type")),
                is_for_edges=attributes.get("for", "all") in ("edge", "all"),
            )
        elif parent == "NodeLabel":  # The name stands before any elements that say where to draw it.
            self.graph.set_name(self.node, "label", self.text)
        elif parent != "graph" or "data" in self.open_elements:  # Drawing tools keep any XML of their own in `data`.
            return
        elif element == "node":
            self.add_vertex(attributes)
        elif element == "edge":
            is_directed = attributes["directed"] in ("true", "1") if "directed" in attributes else self.is_directed[-1]
            self.graph.add_edge(attributes.get("source"), attributes.get("target"), is_directed, self.line)
        elif element == "hyperedge":
            raise ValueError(f"line {self.line}: jres does not read GraphML's hyperedges. Save them as HIF or a list.")

    def end(self, element: str, parent: str, text: str) -> None:
        if element == "data" and parent == "edge" and self.graph.lines and "data" not in self.open_elements:
            self.graph.set_value(self.key.name, text, self.key.is_numeric, self.line)
        elif element == "data" and parent == "node":
            self.graph.set_name(self.node, self.key.name, text)
        elif element == "NodeLabel":  # yEd keeps the names in its drawing.
            self.graph.set_name(self.node, "label", text)
        elif element == "default" and parent == "key" and self.key.is_for_edges:
            self.graph.set_default(self.key.name, text, self.key.is_numeric, self.line)
        elif element == "graph":
            self.is_directed.pop()
