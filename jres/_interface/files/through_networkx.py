"""GraphML, GEXF and GML, through NetworkX."""

import io
import re
import warnings
from typing import Any

from ..._errors import import_extra
from ..listings import check_attribute, listed_records
from ..records import Records, notice
from .tables.grid import Options
from .tables.names import is_resistance, weight_columns
from .tables.spelling import named_labels

NAMES = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML"}


def read_markup(text: str, options: Options, format: str) -> Records:
    graph = _parse(text, format)
    if graph.is_directed():
        notice("The graph is directed. Directions are ignored.")
    label = dict(zip(graph, named_labels(_names(graph, format)).tolist()))
    defaults = graph.graph.get("edge_default", {}) if format != "gml" else {}
    edges = [(label[u], label[v], defaults | data) for u, v, data in graph.edges(data=True)]
    name = _weight_name([edge[2] for edge in edges], options)
    records = listed_records([edge[:2] for edge in edges], [edge[2].get(name, 1) for edge in edges], label.values())
    records.resistances = name is not None and is_resistance(name)
    records.description = f"a {NAMES[format]} graph with " + (f"weights in {name!r}" if name else "no weights")
    return records


def _parse(text: str, format: str) -> Any:
    networkx = import_extra("networkx", "networkx")
    if format != "gml" and len(re.findall(r"<graph[\s>]", text)) > 1:
        raise ValueError("it holds several graphs, or nested ones. Load it with NetworkX, and choose one.")
    try:
        with warnings.catch_warnings(action="ignore"):
            if format == "gml":  # NetworkX refuses a repeated edge unless it is told to expect one
                text = re.sub(r"(?m)^[ \t]*+multigraph \d", "", text)
                return networkx.parse_gml(re.sub(r"\bgraph\s*+\[", "graph [ multigraph 1 ", text, count=1), label=None)
            # The text is decoded already, so its declaration may be wrong.
            document = io.BytesIO(re.sub(r"\A\s*+(<\?xml[^>]*>)?", "", text).encode())
            return getattr(networkx, f"read_{format}")(document)
    except Exception as error:  # its parsers fail in many ways
        raise ValueError(f"it is not a valid {NAMES[format]} file ({str(error) or type(error).__name__}).") from None


def _names(graph: Any, format: str) -> list[str]:
    """The ids; in GML, whose ids are mere numbers, the labels if each vertex has its own."""
    labels = [str(label) for _, label in graph.nodes(data="label") if label is not None]
    names = labels if format == "gml" and len(set(labels)) == len(graph) else list(map(str, graph))
    if len(set(names)) < len(names):
        raise ValueError("two vertices have the same id.")
    return names


def _weight_name(attributes: list[dict[str, Any]], options: Options) -> str | None:
    """The attribute that would be the weight if it were a column."""
    if options.weights is False:
        return None
    if isinstance(options.weights, str):
        check_attribute(options.weights, attributes, "edge")
        return options.weights
    names = sorted({name for each in attributes for name in each if isinstance(name, str)})
    if found := weight_columns(names):
        return names[found[0]]
    if options.weights:
        raise ValueError("weights were asked for, but no attribute is called weight. Name one with `weights`.")
    numeric = {name for each in attributes for name, value in each.items() if type(value) in (int, float)}
    if ignored := sorted(map(str, numeric - {"id", "key", "networkx_key"})):
        notice(f"Ignored the attributes {', '.join(ignored[:20])}; the option `weights` names one.")
    return None
