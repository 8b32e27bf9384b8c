"""Other libraries' objects that are iterable, but whose items are not simplices.

They are known by the names of their classes, so that none of those libraries is imported.
"""

import functools
from collections.abc import Mapping
from typing import Any

_CURES = {
    "networkx.Graph": "Use jres.from_networkx.",
    "networkx.AtlasView": "Use jres.from_networkx on the graph.",
    "networkx.DiDegreeView": "Use jres.from_networkx on the graph.",
    "xgi.Hypergraph": "Use jres.from_xgi, or its edges.members().",
    "xgi.DiHypergraph": "Pass the members of its edges.",
    "xgi.IDView": "Use jres.from_xgi, or the edges.members() of the hypergraph.",
    "toponetx.PathView": "For a PathComplex use jres.Network.from_boundary(complex.incidence_matrix(p)).",
    "hypernetx.Hypergraph": "Pass its incidence_dict.values().",
    "rustworkx.PyGraph": "Pass its edge_list().",
    "rustworkx.PyDiGraph": "Pass its edge_list().",
    "rustworkx.WeightedEdgeList": "Pass the graph's edge_list(), and the weights apart.",
    "torch_geometric.BaseData": "Use jres.from_edge_index.",
    "scipy.sparray": "For an adjacency matrix use jres.from_scipy, and for a boundary Network.from_boundary.",
    "scipy.spmatrix": "For an adjacency matrix use jres.from_scipy, and for a boundary Network.from_boundary.",
}
_SIGNED_CELLS = "Its degree p is jres.Network.from_boundary(complex.incidence_matrix(p))."
_UNSIGNED_CELLS = "Its cells have no orientation. If you have a signed boundary matrix, use Network.from_boundary."
_MOST_VERTICES = {"toponetx.Cell": 3, "toponetx.Path": 2}
"""A polygon is a simplex only if it is a triangle, and a path only if it is an edge."""


def check_lists_vertex_sets(items: Any) -> None:
    """Refuse an object that would give its nodes, its rows or its edges' data in place of sets of vertices."""
    classes = _class_names(items)
    if known := classes & _CURES.keys():
        raise ValueError(f"The items of this {type(items).__name__} are not simplices. {_CURES[min(known)]}")
    is_edge_view = not classes.isdisjoint({"networkx.OutEdgeView", "networkx.OutEdgeDataView"})
    if is_edge_view and len(next(iter(items), ())) > 2:
        raise ValueError(
            f"This {type(items).__name__} gives each edge with its key or data, which would be taken for a vertex. "
            "Use jres.from_networkx, or the graph's edges()."
        )
    if "pandas.DataFrame" in classes and any(str(name).lower() in ("weight", "weights") for name in items.columns):
        raise ValueError("The column of weights would be taken for a vertex. Pass it apart, as `weights`.")


def check_lists_simplices(complex: Any) -> None:
    """Refuse those objects, and the complexes of TopoNetX whose cells need not be simplices."""
    check_lists_vertex_sets(complex)
    classes = _class_names(complex)
    if "toponetx.Complex" in classes and "toponetx.SimplicialComplex" not in classes:
        is_signed = not classes.isdisjoint({"toponetx.CellComplex", "toponetx.PathComplex"})
        cure = _SIGNED_CELLS if is_signed else _UNSIGNED_CELLS
        raise ValueError(f"This needs a SimplicialComplex, and not a {type(complex).__name__}. {cure}")


def check_is_simplex(item: Any) -> None:
    """Refuse a record, whose keys would be taken for vertices, and a polygon or a path."""
    if isinstance(item, Mapping):
        raise ValueError(f"A simplex is a tuple of labels, not the mapping {item!r}.")
    for name in _class_names(item) & _MOST_VERTICES.keys():
        if len(item) > _MOST_VERTICES[name]:
            raise ValueError(f"{item!r} is no simplex, but a cell of another kind of complex. {_SIGNED_CELLS}")


def _class_names(item: Any) -> frozenset[str]:
    cls: type = type(item)
    return _names_of_bases(cls)


@functools.lru_cache(maxsize=256)
def _names_of_bases(cls: type) -> frozenset[str]:
    """Those of a class and all its bases, each after the name of its package."""
    return frozenset(f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in cls.__mro__)
