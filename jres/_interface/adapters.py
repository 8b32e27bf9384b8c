"""To and from other libraries. Each follows the rules for files, and imports nothing that it can do without."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import ArrayLike, Shaped

from .._complex import Complex, skeleton_of
from .._errors import check_positive, import_extra
from .._topology.labels import flatten
from .adjacency import adjacency_records
from .files.meshes import mesh_records
from .records import Records, notice, to_complex


def from_networkx(graph: Any, *, weight: str | None = "weight", resistances: bool = False) -> Complex:
    """A NetworkX graph with its own labels. Parallel edges add their conductances; a missing weight is 1.

    `r[K.index(graph.edges())]` is in the graph's own order.
    """
    if graph.is_directed():
        notice("The graph is directed. Directions are ignored.")
    edges = list(graph.edges(data=True))
    return _from_listing(
        [edge[:2] for edge in edges], [edge[2].get(weight, 1) for edge in edges], graph.nodes, resistances
    )


def from_scipy(matrix: Any, *, resistances: bool = False) -> Complex:
    """A graph on the vertices 0, ..., n − 1, from a sparse or dense (n, n) matrix of weights, or a Laplacian."""
    entries = sp.coo_array(matrix)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or entries.dtype.kind == "c":
        raise ValueError(
            f"An adjacency matrix is square and real, but this is {entries.dtype} of shape {entries.shape}."
        )
    return _from_entries(np.transpose(entries.coords), entries.data, entries.shape[0], resistances)


def from_edge_index(
    edge_index: ArrayLike, weights: ArrayLike | None = None, *, num_nodes: int | None = None, resistances: bool = False
) -> Complex:
    """A graph on the vertices 0, ..., num_nodes − 1, from a (2, m) array that lists one direction or both.

    `r[K.index(edge_index.T)]` is in the array's own order.
    """
    edges = np.asarray(edge_index)
    if edges.ndim != 2 or len(edges) != 2 or (edges.size and (edges.dtype.kind not in "iu" or edges.min() < 0)):
        raise ValueError(
            f"edge_index must hold vertex numbers in shape (2, m), not {edges.dtype} of shape {edges.shape}."
        )
    if weights is not None and np.shape(weights) != edges.shape[1:]:
        raise ValueError(f"The weights have the wrong length: shape {np.shape(weights)} for {edges.shape[1]} edges.")
    needed = int(edges.max()) + 1 if edges.size else 0
    if num_nodes is not None:
        check_positive("num_nodes", num_nodes, integer=True)
        if num_nodes < needed:
            raise ValueError(f"edge_index has the vertex {needed - 1}, which is out of range for {num_nodes} nodes.")
    return _from_entries(edges.T, weights, num_nodes or needed, resistances)


def from_toponetx(complex: Any, *, weight: str | None = "weight", max_dim: int | None = None) -> Complex:
    """A TopoNetX `SimplicialComplex`, with the weights that its simplices hold under this attribute."""
    simplices = [tuple(simplex) for simplex in complex.simplices]
    return _from_listing(simplices, [complex[simplex].get(weight) for simplex in simplices], max_dim=max_dim)


def from_xgi(hypergraph: Any, *, weight: str | None = "weight", max_dim: int | None = None) -> Complex:
    """The closure of an XGI `SimplicialComplex` or `Hypergraph`, with the weights under this edge attribute."""
    edges = {
        edge: sorted(members, key=repr) for edge, members in hypergraph.edges.members(dtype=dict).items() if members
    }
    weights = [hypergraph.edges[edge].get(weight) for edge in edges]
    return _from_listing(list(edges.values()), weights, hypergraph.nodes, max_dim=max_dim)


def from_gudhi(tree: Any, *, filtration: float = np.inf, max_dim: int | None = None) -> Complex:
    """The simplices of a GUDHI `SimplexTree` up to a filtration value. All weigh 1."""
    listed = tree.get_simplices() if max_dim is None else tree.get_skeleton(max_dim + 1)
    return Complex([simplex for simplex, value in listed if value <= filtration], max_dim=max_dim)


def from_trimesh(mesh: Any) -> Complex:
    """The triangles of a `trimesh.Trimesh`. A label is a row of `mesh.vertices`."""
    return to_complex(mesh_records(np.asarray(mesh.vertices), [np.asarray(mesh.faces)], [], "a mesh"))


def to_networkx(K: Complex, **edge_values: ArrayLike) -> Any:
    """The vertices and edges as a NetworkX graph. Edges get `weight`, and one attribute for each keyword."""
    graph = import_extra("networkx", "networkx").Graph()
    columns = {name: values.tolist() for name, values in _per_simplex(K, 1, edge_values).items()}
    graph.add_nodes_from(K.simplices(0)[:, 0].tolist())
    graph.add_edges_from(
        (u, v, dict(zip(columns, row))) for (u, v), *row in zip(K.simplices(1).tolist(), *columns.values())
    )
    return graph


def to_scipy(K: Complex, values: ArrayLike | None = None) -> sp.csr_array:
    """The symmetric (n, n) matrix of the edges' weights, or of other values on the edges, by vertex position."""
    data = _per_simplex(K, 1, {} if values is None else {"weight": values})["weight"]
    upper = sp.csr_array((data, skeleton_of(K).vertices(1).T), shape=(skeleton_of(K).count(0),) * 2)
    return sp.csr_array(upper + upper.T)


def to_pandas(K: Complex, p: int, **values: ArrayLike) -> Any:
    """A data frame of the p-simplices: labels in `v0`, `v1`, ..., then `weight`, then one column for each keyword."""
    return import_extra("pandas", "pandas").DataFrame(simplex_table(K, p, **values))


def simplex_table(K: Complex, p: int, **values: ArrayLike) -> dict[str, Shaped[np.ndarray, " n_p"]]:
    return {f"v{i}": labels for i, labels in enumerate(K.simplices(p).T)} | _per_simplex(K, p, values)


def _per_simplex(K: Complex, p: int, values: dict[str, ArrayLike]) -> dict[str, Shaped[np.ndarray, " n_p"]]:
    columns = {name: np.asarray(column) for name, column in ({"weight": K.weights(p)} | values).items()}
    for name, column in columns.items():
        if column.shape != K.weights(p).shape:
            raise ValueError(f"{name} has the wrong length: shape {column.shape} for {len(K.weights(p))} simplices.")
    return columns


def _from_entries(entries: np.ndarray, weights: Any, n: int, resistances: bool) -> Complex:
    weights = None if weights is None else np.asarray(weights, float)
    records = adjacency_records(entries.astype(np.int64), weights, np.arange(n))
    records.resistances = resistances
    return to_complex(records)


def _from_listing(
    simplices: list[Any], weights: list[Any], vertices: Any = (), resistances: bool = False, max_dim: int | None = None
) -> Complex:
    """Simplices with a weight or None each, and any further vertices."""
    listed = flatten([*simplices, *((vertex,) for vertex in vertices)], any_label=True)
    values, given = np.ones(len(listed.sizes)), np.zeros(len(listed.sizes), bool)
    for i, value in enumerate(weights):
        if value is not None:
            try:
                values[i], given[i] = value, True
            except (TypeError, ValueError):
                raise ValueError(
                    f"The simplex {listed.simplex(i)} has the weight {value!r}, which is not a number."
                ) from None
    return to_complex(Records(listed, values, given, resistances=resistances), max_dim)
