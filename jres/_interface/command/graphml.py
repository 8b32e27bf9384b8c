"""The command's output as GraphML, which Gephi, Cytoscape and NetworkX open."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ..._complex import Complex
from ..adapters import simplex_table
from .tables import Table

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render_graphml(K: Complex, table: Table) -> bytes:
    """Every vertex of K, with the table's columns as attributes: of its edges, or else of the vertices."""
    vertices = {"v0": K.simplices(0)[:, 0]}
    nodes, edges = (vertices, table) if "v1" in table else (table, simplex_table(K, 1))
    ids = _ids(vertices["v0"].tolist())
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    for element, columns in (("node", nodes), ("edge", edges)):
        for name in _attributes(columns):
            lines.append(f'<key id="{name}" for="{element}" attr.name="{name}" attr.type="double"/>')
    lines.append('<graph edgedefault="undirected">')
    for label, data in zip(nodes["v0"].tolist(), _data(nodes)):
        lines.append(f"<node id={ids[label]}>{data}</node>")
    for source, target, data in zip(edges["v0"].tolist(), edges["v1"].tolist(), _data(edges)):
        lines.append(f"<edge source={ids[source]} target={ids[target]}>{data}</edge>")
    return "\n".join([*lines, "</graph>", "</graphml>\n"]).encode()


def _ids(labels: list[Any]) -> dict[Any, str]:
    """Each label as text in quotation marks."""
    ids = {label: quoteattr(str(label)) for label in labels}
    if len(set(ids.values())) < len(ids):
        raise ValueError("Two labels, such as 1 and '1', would get the same id in GraphML. JSON keeps them apart.")
    if faulty := [label for label, text in ids.items() if _NOT_XML.search(text)]:
        raise ValueError(f"The label {faulty[0]!r} has a character that GraphML cannot hold. JSON keeps it.")
    return ids


def _attributes(table: Table) -> list[str]:
    return [name for name in table if name not in ("v0", "v1")]


def _data(table: Table) -> Iterator[str]:
    """The attributes of each row. GraphML's numbers are Java's, which spells out infinity."""
    columns = {name: np.asarray(table[name]).tolist() for name in _attributes(table)}
    for row in range(len(table["v0"])):
        values = {name: "Infinity" if column[row] == math.inf else column[row] for name, column in columns.items()}
        yield "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())
