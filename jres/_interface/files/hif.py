"""The Hypergraph Interchange Format. Each hyperedge is a simplex."""

import json
from typing import Any

import numpy as np

from ..._complex import Complex, skeleton_of
from ..._topology.labels import Ragged, label_array
from ..records import Records, counted, notice
from . import assumptions
from .tables.attributes import check_weight_attribute, other_weights
from .tables.grid import Options
from .tables.names import weight_columns

_LABEL = "jres_label"  # HIF has only string and integer ids, so a tuple is kept in this attribute
_DEEPEST_LABEL = 50
_ID, _NUMBER = (str, int), (int, float)
_FIELDS: dict[str, dict[str, Any]] = {
    "file": {
        "incidences": (list,),
        "nodes": (list,),
        "edges": (list,),
        "metadata": (dict,),
        "network-type": {"undirected", "directed", "asc"},
    },
    "incidences": {"edge": _ID, "node": _ID, "weight": _NUMBER, "direction": {"head", "tail"}, "attrs": (dict,)},
    "nodes": {"node": _ID, "weight": _NUMBER, "attrs": (dict,)},
    "edges": {"edge": _ID, "weight": _NUMBER, "attrs": (dict,)},
}
_REQUIRED = {"file": ["incidences"], "incidences": ["edge", "node"], "nodes": ["node"], "edges": ["edge"]}
_TYPE_NAMES = {_ID: "a string or an integer", _NUMBER: "a number", (list,): "an array", (dict,): "an object"}


def json_object(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's own rule for a repeated key would lose all lists but the last."""
    kept = dict(fields)
    if len(kept) < len(fields):
        for key, value in fields:
            if isinstance(value, list | dict) and value != kept[key]:
                raise ValueError(f"the key {key[:60]!r} is repeated in one object. Rename one of them.")
    return kept


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=json_object)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply.") from None


def hif_records(document: Any, options: Options) -> Records:
    if isinstance(document, dict) and "incidences" not in document and document.keys() & {"links", "multigraph"}:
        raise ValueError("jres does not read node-link JSON, only HIF. Load it with NetworkX, and use from_networkx.")
    _validate(document, "file", "the top level")
    for section in ("incidences", "nodes", "edges"):
        for i, entry in enumerate(document.get(section, [])):
            _validate(entry, section, f"{section}[{i}]")

    nodes = {entry["node"]: entry for entry in document.get("nodes", [])}
    edge_weights, has_own_weights = _edge_weights(document.get("edges", []), options)
    members: dict[Any, dict[Any, None]] = {}
    for entry in document["incidences"]:
        members.setdefault(entry["edge"], {})[entry["node"]] = None
    if document.get("network-type") == "directed":
        notice("The hypergraph is directed. Directions are ignored.")
    if any(entry.get("weight", 1) != 1 for entry in document["incidences"]):
        notice("Ignored the weights of incidences: only nodes and edges have weights in a complex.")
    if empty := len(edge_weights.keys() - members.keys()):
        notice(f"Dropped {counted(empty, 'edge')} with no node.")
    _doubt_nodes(nodes, {node for group in members.values() for node in group})
    node_weights = [_stated_weight(entry, "weight") for entry in nodes.values()]
    if not all(type(weight) in _NUMBER and 0 < weight < np.inf for weight in node_weights):
        notice("Ignored the weights of nodes, as some are not positive numbers. They do not affect resistance.")
        node_weights = [1.0] * len(nodes)

    simplices = [*(sorted(group, key=repr) for group in members.values()), *([node] for node in nodes)]
    labels = {node: as_label(entry.get("attrs", {}).get(_LABEL, node), _LABEL) for node, entry in nodes.items()}
    ids = {node for simplex in simplices for node in simplex}
    if len({labels.get(node, node) for node in ids}) < len(ids):
        raise ValueError(f"two nodes have the same {_LABEL}.")
    flat = label_array([labels.get(node, node) for simplex in simplices for node in simplex], any_label=True)
    weights = np.array([edge_weights.get(edge, 1.0) for edge in members] + node_weights, float)
    # Writers fill in the default weight, so edges that all weigh 1 count as unweighted.
    weighted = np.where(np.arange(len(weights)) < len(members), (weights[: len(members)] != 1).any(), weights != 1)
    lone = {simplex[0] for simplex in simplices[: len(members)] if len(simplex) == 1}
    weighted[len(members) :] &= np.array([node not in lone for node in nodes], bool)
    sizes = np.array([len(simplex) for simplex in simplices], np.int64)
    return Records(
        Ragged(flat, sizes),
        weights,
        weighted,
        has_own_weights=has_own_weights,
        heeded=("weights",),
        description="a HIF hypergraph",
    )


def _validate(entry: Any, kind: str, place: str) -> None:
    """The rules of HIF's JSON schema."""
    if not isinstance(entry, dict):
        raise ValueError(f"not valid HIF: {place} must be an object.")
    for name in _REQUIRED[kind]:
        if name not in entry:
            raise ValueError(f"not valid HIF: {place} lacks the required field {name!r}.")
    for name, value in entry.items():
        if (allowed := _FIELDS[kind].get(name)) is None:
            raise ValueError(f"not valid HIF: {place} has the unknown field {name!r}.")
        if allowed is _ID and isinstance(value, float) and value.is_integer():
            entry[name] = value = int(value)
        if not (isinstance(value, str) and value in allowed if isinstance(allowed, set) else type(value) in allowed):
            expected = f"one of {', '.join(sorted(allowed))}" if isinstance(allowed, set) else _TYPE_NAMES[allowed]
            raise ValueError(f"not valid HIF: in {place}, {name!r} must be {expected}, not {repr(value)[:60]}.")


def _doubt_nodes(nodes: dict[Any, dict[str, Any]], incident: set[Any]) -> None:
    undeclared = incident - nodes.keys()
    if 2 * len(undeclared) < len(incident):  # Otherwise the file lists just the nodes that have attributes.
        assumptions.undeclared_nodes(undeclared)
    attributes = ((node, entry.get("attrs", {})) for node, entry in nodes.items())
    assumptions.dropped_names(
        {node: each[name] for node, each in attributes for name in assumptions.NAME_ATTRIBUTES if name in each}
    )


def _edge_weights(edges: list[dict[str, Any]], options: Options) -> tuple[dict[Any, float], bool]:
    """By edge, and whether any edge states its own."""
    known = {name for edge in edges for name in edge.get("attrs", {})}
    known |= {"weight" for edge in edges if "weight" in edge}
    name = "weight" if isinstance(options.weights, bool | None) else str(options.weights)
    check_weight_attribute(options, known)
    if options.weights is None:
        names = sorted(known)
        other_weights(name if name in known else None, [names[i] for i in weight_columns(names)])
    weights = {edge["edge"]: _stated_weight(edge, name) for edge in edges}
    for edge, weight in weights.items():
        if type(weight) not in _NUMBER:
            raise ValueError(f"the {name} of {edge!r} is not a number: {repr(weight)[:60]}.")
    return {edge: float(weight) for edge, weight in weights.items()}, name in known


def _stated_weight(entry: dict[str, Any], name: str) -> Any:
    weight = entry[name] if name == "weight" and name in entry else entry.get("attrs", {}).get(name)
    return 1.0 if weight is None else weight


def as_label(value: Any, field: str, depth: int = 0) -> Any:
    """An array is a tuple, and a whole float an integer."""
    if isinstance(value, list) and depth < _DEEPEST_LABEL:
        return tuple(as_label(item, field, depth + 1) for item in value)
    if isinstance(value, dict | list) or (isinstance(value, float) and np.isnan(value)):
        raise ValueError(f"a {field} must be a number, a string or an array of them, not {type(value).__name__}.")
    return int(value) if isinstance(value, float) and value.is_integer() and not depth else value


def hif_text(K: Complex) -> str:
    """The maximal simplices and those whose weight is not 1. Their closure is K.

    Each weight stands twice: where the standard puts it, and among the attributes, where XGI looks.
    """
    labels = K.simplices(0)[:, 0].tolist()
    ids = [label if type(label) in _ID else repr(label) for label in labels]
    if len(set(ids)) < len(ids):
        raise ValueError("Two labels would get the same HIF id: a string spells out a tuple. Rename one.")
    nodes = [
        {"node": node, "weight": weight, "attrs": {"weight": weight} | ({} if node is label else {_LABEL: label})}
        for node, label, weight in zip(ids, labels, np.asarray(K.weights(0)).tolist())
    ]
    edges: list[dict[str, Any]] = []
    incidences = []
    for p in range(1, K.dim + 1):
        weights = np.asarray(K.weights(p))
        listed = (weights != 1) | (np.bincount(skeleton_of(K).faces(p + 1).ravel(), minlength=len(weights)) == 0)
        for vertices, weight in zip(skeleton_of(K).vertices(p)[listed].tolist(), weights[listed].tolist()):
            incidences += [{"edge": len(edges), "node": ids[vertex]} for vertex in vertices]
            edges.append({"edge": len(edges), "weight": weight, "attrs": {"weight": weight}})
    document = {"network-type": "asc", "nodes": nodes, "edges": edges, "incidences": incidences}
    return json.dumps(document, allow_nan=False, default=_plain_number) + "\n"


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise ValueError(f"The label {value!r} cannot be written as JSON. Use integers, strings or tuples.")
