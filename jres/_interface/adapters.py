"""To and from other libraries. Each follows the rules for files, and imports nothing that it can do without."""

import functools
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float, Int, Shaped

from .._arrays import as_numpy, as_real, is_tensor, is_traced
from .._complex import Complex, Count, Number, Values, on_host, skeleton_of, traced_error
from .._errors import check_positive, import_extra
from .._topology.labels import Ragged
from .adjacency import Entries, edge_records, matrix_records, numbered, stored_entries
from .files.meshes import mesh_records
from .listings import check_attribute, listed_records
from .records import notice, to_complex


@on_host
def from_networkx(graph: Any, *, weight: Hashable | None = "weight", resistances: bool = False) -> Complex:
    """A NetworkX graph, with its own labels. It costs a pass over the edges and a sort.

    Parallel edges add their conductances, and self-loops are dropped, each with an `InputWarning`.

    Args:
        graph: any of NetworkX's four kinds. Directions are ignored.
        weight: the edge attribute that holds the weights, or None for none. An edge without it weighs 1.
        resistances: the attribute holds resistances, not conductances.

    Returns:
        A complex of dimension at most 1. `K.gather(r, graph.edges())` is r in the graph's own order.

    Raises:
        ValueError: a weight is negative or no number, or no edge has an attribute that is not the default.

    Examples:
        >>> import jres, networkx
        >>> graph = networkx.Graph([("b", "c", {"ohm": 4}), ("b", "a", {"ohm": 2})])
        >>> K = jres.from_networkx(graph, weight="ohm", resistances=True)
        >>> K.gather(jres.resistance(jres.Network(K, 1)), graph.edges()).round().tolist()
        [4.0, 2.0]
    """
    edges = list(graph.edges(data=True))
    check_attribute(weight, [edge[2] for edge in edges], "edge")
    if graph.is_directed():
        notice("The graph is directed. Directions are ignored.")
    records = listed_records([edge[:2] for edge in edges], [edge[2].get(weight, 1) for edge in edges], graph.nodes)
    records.resistances = resistances
    return to_complex(records)


@on_host
def from_scipy(matrix: Any, *, resistances: bool = False) -> Complex:
    """A graph from its matrix of weights, or from its Laplacian. It costs a sort of the stored entries.

    Args:
        matrix: of shape (n, n): dense, SciPy sparse, JAX's `BCOO` or `BCSR`, or a PyTorch tensor of any layout. It is
            a Laplacian if its rows sum to zero, in either sign convention. A stored zero is no entry. A pandas data
            frame's labels are not kept, and a notice says so.
        resistances: the entries are resistances, not conductances.

    Returns:
        A complex on the vertices 0, ..., n − 1.

    Raises:
        ValueError: the matrix is traced, not square, or a normalised or grounded Laplacian; or an entry has the
            wrong sign or is not finite.
    """
    if hasattr(matrix, "nse"):
        matrix = _from_jax_sparse(matrix)
    elif hasattr(matrix, "columns") and hasattr(matrix, "index"):
        matrix = _in_order_of_rows(matrix)
    records = matrix_records(stored_entries(matrix))
    records.resistances = resistances
    return to_complex(records)


def _in_order_of_rows(frame: Any) -> Any:
    """A data frame whose columns are in the order of its rows. Labels that only count from 0 say nothing."""
    rows, columns = list(frame.index), list(frame.columns)
    positions = list(range(len(rows)))
    if len(rows) != len(columns) or rows == columns == positions:
        return frame
    if set(rows) == set(columns) and len(set(rows)) == len(rows):
        frame = frame[rows]
    elif positions not in (rows, columns) and list(map(str, rows)) != list(map(str, columns)):
        raise ValueError(
            "The data frame has different labels for its rows and its columns, so it is no adjacency matrix. "
            "If they do stand for the same vertices in the same order, pass frame.to_numpy()."
        )
    notice(
        "The data frame's labels are not kept: vertex i is its row i. To keep them, use "
        "jres.from_networkx(networkx.from_pandas_adjacency(frame))."
    )
    return frame


def _from_jax_sparse(matrix: Any) -> Any:
    if is_traced(matrix):
        raise traced_error("from_scipy")
    with jax.ensure_compile_time_eval():
        matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
        matrix = matrix.update_layout(n_batch=0, n_dense=0)
    index, values = np.asarray(matrix.indices), np.asarray(matrix.data)
    stored = (index < matrix.shape).all(axis=1)  # padding points past the end
    return sp.coo_array((values[stored], tuple(index[stored].T)), shape=matrix.shape)


def from_edge_index(
    edge_index: Values,
    weights: Values | None = None,
    *,
    num_nodes: Count | Values | None = None,
    resistances: bool = False,
) -> Complex:
    """A graph from an array of edges, as PyTorch Geometric holds it. It costs a sort of the edges.

    The two directions of an edge are one edge of their mean conductance, repeats add, and self-loops are dropped.

    Args:
        edge_index: concrete vertex numbers of shape (2, m), in one direction or both.
        weights: one for each column. They may be traced; then a negative one gives NaN, and an edge of weight zero
            stays in the complex.
        num_nodes: the number of vertices; by default one more than the largest.
        resistances: the weights are resistances, not conductances.

    Returns:
        A complex on the vertices 0, ..., num_nodes − 1. `K.gather(r, edge_index.T)` is r in the array's own order.

    Raises:
        ValueError: a shape is wrong, a vertex is out of range, a concrete weight is negative or not finite, or
            `edge_index` is traced, which `Network.from_edges` allows.

    Examples:
        >>> import jres, numpy
        >>> edge_index = numpy.array([[2, 1, 0, 1], [1, 2, 1, 0]])
        >>> K = jres.from_edge_index(edge_index, [0.25, 0.25, 0.5, 0.5])
        >>> K.gather(jres.resistance(jres.Network(K, 1)), edge_index.T).round().tolist()
        [4.0, 4.0, 2.0, 2.0]
    """
    edges, vertices = _checked_edges(edge_index, num_nodes)
    traced = as_real(weights, "Weights") if is_traced(weights) else None
    values = None if weights is None else as_numpy(weights, float) if traced is None else np.ones(traced.shape)
    if values is not None and values.shape != (len(edges),):
        raise ValueError(f"The weights have the wrong length: shape {values.shape} for {len(edges)} edges.")
    records = edge_records(Entries(edges, values, vertices))
    records.resistances = resistances
    K = to_complex(records)
    return K if traced is None else _with_traced_weights(K, edges, traced, resistances)


@functools.partial(on_host, name="from_edge_index")
def _checked_edges(edge_index: Any, num_nodes: Any) -> tuple[Int[np.ndarray, "m 2"], Int[np.ndarray, " n"]]:
    edges = as_numpy(edge_index)
    if edges.ndim != 2 or len(edges) != 2 or (edges.size and (edges.dtype.kind not in "iu" or edges.min() < 0)):
        raise ValueError(
            f"edge_index must hold vertex numbers in shape (2, m), not {edges.dtype} of shape {edges.shape}."
        )
    needed = int(edges.max()) + 1 if edges.size else 0
    if num_nodes is not None:
        num_nodes = num_nodes.tolist() if is_tensor(num_nodes) else num_nodes  # as `edge_index.max() + 1` gives it
        check_positive("num_nodes", num_nodes, integer=True)
        if num_nodes < needed:
            raise ValueError(f"edge_index has the vertex {needed - 1}, which is out of range for {num_nodes} nodes.")
    return edges.T.astype(np.int64), numbered(int(num_nodes or needed))


def _with_traced_weights(
    K: Complex, edges: Int[np.ndarray, "m 2"], weights: Float[Array, " m"], resistances: bool
) -> Complex:
    """The rule of `to_complex` as a linear map: each entry gives its edge a share of one over its directions."""
    proper = np.flatnonzero(edges[:, 0] != edges[:, 1])
    _, position, sign = skeleton_of(K).locate(Ragged.of_tables(edges[proper]))
    listed = np.zeros((skeleton_of(K).count(1), 2), weights.dtype)
    listed[position, (sign < 0).astype(int)] = 1
    values = weights[proper]
    conductances = jnp.where(values < 0, jnp.nan, 1 / values if resistances else values)
    merged = jax.ops.segment_sum(conductances, position, len(listed)) / listed.sum(axis=1)
    K = K.with_weights(0, np.ones(skeleton_of(K).count(0), weights.dtype))
    return K.with_weights(1, merged) if K.dim == 1 else K


@on_host
def from_toponetx(complex: Any, *, weight: Hashable | None = "weight", max_dim: int | None = None) -> Complex:
    """A TopoNetX `SimplicialComplex`. It costs a pass over the simplices, and their closure.

    Args:
        complex: the complex, whose labels are kept.
        weight: the attribute that holds the weights, or None for none. A simplex without it weighs 1.
        max_dim: keep only the faces up to this dimension.

    Returns:
        The same complex.

    Raises:
        ValueError: it is another kind of complex; a weight is negative or no number; or no simplex has an attribute
            that is not the default.
    """
    if not hasattr(complex, "simplices"):
        cure = ""
        if type(complex).__name__ in ("CellComplex", "PathComplex"):
            cure = " Its degree p is jres.Network.from_boundary(complex.incidence_matrix(p))."
        elif hasattr(complex, "incidence_matrix"):
            cure = " Its cells have no orientation. If you have a signed boundary matrix, use Network.from_boundary."
        raise ValueError(f"from_toponetx takes a SimplicialComplex, and not a {type(complex).__name__}.{cure}")
    simplices = [tuple(simplex) for simplex in complex.simplices]
    attributes = [complex[simplex] for simplex in simplices]
    check_attribute(weight, attributes, "simplex")
    return to_complex(listed_records(simplices, [each.get(weight) for each in attributes]), max_dim)


@on_host
def from_xgi(hypergraph: Any, *, weight: Hashable | None = "weight", max_dim: int | None = None) -> Complex:
    """An XGI `SimplicialComplex` or `Hypergraph`. It costs a pass over the edges, and their closure.

    Args:
        hypergraph: its edges become simplices, and its labels are kept.
        weight: the edge attribute that holds the weights, or None for none. An edge without it weighs 1.
        max_dim: keep only the faces up to this dimension.

    Returns:
        The closure of the edges, with all the nodes.

    Raises:
        ValueError: a weight is negative or no number, no edge has an attribute that is not the default, or the
            closure is too large.
    """
    edges = {
        edge: sorted(members, key=repr) for edge, members in hypergraph.edges.members(dtype=dict).items() if members
    }
    attributes = [hypergraph.edges[edge] for edge in edges]
    check_attribute(weight, attributes, "edge")
    weights = [each.get(weight) for each in attributes]
    return to_complex(listed_records(list(edges.values()), weights, hypergraph.nodes), max_dim)


@on_host
def from_gudhi(tree: Any, *, filtration: Number = np.inf, max_dim: int | None = None) -> Complex:
    """A GUDHI `SimplexTree`. It costs a pass over the simplices, and their closure.

    Args:
        tree: the filtered complex.
        filtration: keep the simplices whose value is at most this number. By default all are kept, even in a tree
            that has no values.
        max_dim: keep only the faces up to this dimension.

    Returns:
        A complex whose weights are all 1.

    Raises:
        ValueError: it is no simplex tree, it has no values to compare with `filtration`, or the closure is too large.
    """
    if not hasattr(tree, "get_simplices"):
        cure = " For cubes or other cells, give their signed boundary matrix to Network.from_boundary."
        if hasattr(tree, "create_simplex_tree"):
            cure = " Pass the result of its create_simplex_tree()."
        raise ValueError(f"from_gudhi takes a SimplexTree, and not a {type(tree).__name__}.{cure}")
    listed = list(tree.get_simplices() if max_dim is None else tree.get_skeleton(max_dim + 1))
    if filtration == np.inf:
        return Complex([simplex for simplex, _ in listed], max_dim=max_dim)
    if np.isnan(filtration) or np.isnan([value for _, value in listed]).any():
        raise ValueError(
            f"The simplices cannot be compared with filtration={filtration}, since a value is NaN, as in a tree that "
            "was built without a filtration. Leave filtration out, or build the tree with one."
        )
    return Complex([simplex for simplex, value in listed if value <= filtration], max_dim=max_dim)


@on_host
def from_trimesh(mesh: Any) -> Complex:
    """The triangles of a `trimesh.Trimesh`. It costs a sort of the faces.

    Args:
        mesh: the mesh. Degenerate triangles and unused vertices are dropped, with an `InputWarning`.

    Returns:
        A complex whose labels are rows of `mesh.vertices`, and whose weights are all 1.

    Raises:
        ValueError: the mesh has no faces.
    """
    return to_complex(mesh_records(np.asarray(mesh.vertices), [np.asarray(mesh.faces)], [], "a mesh"))


@on_host
def to_networkx(K: Complex, **edge_values: Values) -> Any:
    """The vertices and edges as a NetworkX graph, in linear time.

    Args:
        K: the complex.
        **edge_values: further edge attributes, each with one value an edge.

    Returns:
        A `networkx.Graph` whose edges have `weight`, and one attribute for each keyword.

    Raises:
        ValueError: some values are traced or have the wrong length.
        ImportError: NetworkX is not installed.
    """
    graph = import_extra("networkx", "networkx").Graph()
    columns = {name: values.tolist() for name, values in _per_simplex(K, 1, edge_values).items()}
    graph.add_nodes_from(K.simplices(0)[:, 0].tolist())
    graph.add_edges_from(
        (u, v, dict(zip(columns, row))) for (u, v), *row in zip(K.simplices(1).tolist(), *columns.values())
    )
    return graph


@on_host
def to_scipy(K: Complex, values: Values | None = None) -> sp.csr_array:
    """The adjacency matrix, in linear time.

    Args:
        K: the complex.
        values: one for each edge; by default the weights.

    Returns:
        The symmetric (n, n) matrix of the values, by vertex position.

    Raises:
        ValueError: the values are traced or have the wrong length.
    """
    data = _per_simplex(K, 1, {} if values is None else {"weight": values})["weight"]
    upper = sp.csr_array((data, skeleton_of(K).vertices(1).T), shape=(skeleton_of(K).count(0),) * 2)
    return sp.csr_array(upper + upper.T)


@on_host
def to_pandas(K: Complex, p: int, **values: Values) -> Any:
    """A table of the p-simplices, in linear time.

    Args:
        K: the complex.
        p: the degree.
        **values: further columns, each with one value a simplex.

    Returns:
        A data frame with labels in `v0`, `v1`, ..., then `weight`, then one column for each keyword.

    Raises:
        ValueError: p is out of range, or some values are traced or have the wrong length.
        ImportError: pandas is not installed.
    """
    return import_extra("pandas", "pandas").DataFrame(simplex_table(K, p, **values))


def simplex_table(K: Complex, p: int, **values: Values) -> dict[str, Shaped[np.ndarray, " n_p"]]:
    return {f"v{i}": labels for i, labels in enumerate(K.simplices(p).T)} | _per_simplex(K, p, values)


def _per_simplex(K: Complex, p: int, values: dict[str, Values]) -> dict[str, Shaped[np.ndarray, " n_p"]]:
    columns = {name: as_numpy(column) for name, column in ({"weight": K.weights(p)} | values).items()}
    for name, column in columns.items():
        if column.shape != K.weights(p).shape:
            raise ValueError(f"{name} has the wrong length: shape {column.shape} for {len(K.weights(p))} simplices.")
    return columns
