"""Wherever jres takes an array, a tensor gives the same result."""

import itertools
import subprocess
import sys

import jax
import matplotlib
import matplotlib.pyplot as plt
import networkx
import numpy as np
import pytest
import scipy.sparse as sp
import toponetx
import torch
from torch_geometric import EdgeIndex

import jres
from tests import reference

matplotlib.use("agg")

TRIANGLES = np.array([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3), (1, 2, 4)])
with jax.enable_x64(False):
    K = jres.Complex(TRIANGLES)
    NET = jres.Network(K, 1)
EDGES = K.simplices(1)
B = reference.boundary(K, 1)
# Half precision holds these numbers exactly.
W = np.array([1, 2, 0.5, 4, 1.5, 3, 0.25, 1])
CYCLE = B[:, 0] - B[:, -1]
ADJACENCY = np.diag(abs(B) @ W) - B * W @ B.T
POINTS = np.array([(0, 0), (1, 0), (1, 1.5), (-0.5, 1), (2, 0.5)])
PAIRS = np.array([(0, 4), (1, 3)])


def drawn(ax):
    ax.figure.canvas.draw()
    pixels = np.array(ax.figure.canvas.buffer_rgba())
    plt.close(ax.figure)
    return pixels


def batch_of(*arguments, **options):
    ((_, batch),) = jres.batches(*arguments, **options)
    return batch


# Each call passes all of its arrays through `t`.
CALLS = {
    "Complex": lambda t: jres.Complex(t(EDGES), t(W)),
    "Complex of rows": lambda t: jres.Complex([t(edge) for edge in EDGES], [t(w) for w in W]),
    "Complex.chain": lambda t: K.chain({(1, 0): t(W[1])}),
    "Complex.gather": lambda t: K.gather(t(W), t(EDGES[::-1])),
    "Complex.index": lambda t: K.index(t(EDGES[::-1])),
    "Complex.with_weights": lambda t: K.with_weights(1, t(W)),
    "Network.from_adjacency": lambda t: jres.Network.from_adjacency(t(ADJACENCY)),
    "Network.from_boundary": lambda t: jres.Network.from_boundary(t(B), t(W)),
    "Network.from_edges": lambda t: jres.Network.from_edges(
        *map(t, EDGES.T), t(W), num_nodes=5, both_directions=False, n_node=t(np.array([5])), n_edge=t(np.array([8]))
    ),
    "Network.with_weights": lambda t: NET.with_weights(t(W)),
    "Operator": lambda t: jres.boundary(K, 1, format="operator") @ t(W),
    "ResistanceLayer": lambda t: jres.ResistanceLayer(2, key=jax.random.key(0))(NET, t(W)),
    "all_resistances": lambda t: jres.all_resistances([t(TRIANGLES), t(EDGES)]),
    "batches": lambda t: batch_of([t(EDGES), t(EDGES[:3])], weights=[t(W), t(W[:3])]),
    "bilinear": lambda t: jres.bilinear(NET, t(W), t(W[::-1])),
    "black_maxwell": lambda t: jres.black_maxwell(K, 1, t(CYCLE)),
    "boundary_resistance": lambda t: jres.boundary_resistance(NET, t(CYCLE)),
    "capacitance": lambda t: jres.capacitance(NET, t(CYCLE), t(W > 3)),
    "circuit": lambda t: jres.circuit(NET, t(CYCLE)),
    "commute_time": lambda t: jres.commute_time(NET, t(PAIRS)),
    "delaunay_complex": lambda t: jres.delaunay_complex(t(POINTS)).simplices(2),
    "distance": lambda t: jres.distance(NET, t(W), t(W[::-1])),
    "fit_weights": lambda t: jres.fit_weights(NET, t(W[:2]), pairs=t(PAIRS), progress=False).weights,
    "from_edge_index": lambda t: jres.from_edge_index(t(EDGES.T), t(W)),
    "from_networkx": lambda t: jres.from_networkx(networkx.Graph([(0, 1, {"weight": t(W[1])})])),
    "from_scipy": lambda t: jres.from_scipy(t(ADJACENCY)),
    "harmonic_extension": lambda t: jres.harmonic_extension(NET, t(PAIRS[0]), t(W[:2])),
    "hodge_decomposition": lambda t: jres.hodge_decomposition(K, 1, t(W)),
    "hypergraph_resistance": lambda t: jres.hypergraph_resistance(t(TRIANGLES), t(PAIRS), t(W[:5])),
    "inner_product": lambda t: jres.inner_product(K, 1, t(W), t(W[::-1])),
    "kron_reduction": lambda t: jres.kron_reduction(NET, t(PAIRS[0])),
    "optimise_weights": lambda t: (
        jres.optimise_weights(
            NET, t(CYCLE), budget=t(W[:2]), bounds=(None, t(W)), costs=t(W), groups=t(np.arange(8) % 2), progress=False
        ).weights
    ),
    "pad": lambda t: jres.pad(batch_of([EDGES[:3], EDGES]), [t(W[:3]), t(W)]),
    "pairwise_resistance": lambda t: jres.pairwise_resistance(NET, t(PAIRS)),
    "plot_complex": lambda t: drawn(jres.plot_complex(K, t(POINTS), values=t(W))),
    "plot_current": lambda t: drawn(jres.plot_current(K, t(W), dict(enumerate(map(t, POINTS))))),
    "project": lambda t: jres.project(NET, t(W)),
    "pseudoinverse": lambda t: jres.pseudoinverse(t(B), domain=t(W), codomain=t(W[:5])),
    "rewire": lambda t: jres.rewire(K, 1, 1, candidates=t(np.array([(0, 4), (3, 4)]))),
    "rips_complex": lambda t: jres.rips_complex(t(POINTS), 1.6).simplices(1),
    "to_networkx": lambda t: [w for *_, w in jres.to_networkx(K, w=t(W)).edges(data="w")],
    "to_pandas": lambda t: jres.to_pandas(K, 1, w=t(W)).to_numpy(),
    "to_scipy": lambda t: jres.to_scipy(K, t(W)).toarray(),
    "unstack": lambda t: jres.unstack(batch_of([EDGES]), t(W[None])),
}


def dense(array):
    return torch.tensor(np.array(array))


def with_a_parameter_at(position):
    positions = itertools.count()
    return lambda array: torch.nn.Parameter(dense(array)) if next(positions) == position else array


def awkward(array):
    """Sparse, and in a dtype that NumPy lacks. Like a tensor on a GPU, it cannot go through `numpy.asarray`."""
    tensor = dense(array)
    return (tensor.bfloat16() if tensor.is_floating_point() else tensor).to_sparse()


def assert_same(result, expected):
    leaves, expected_leaves = jax.tree.leaves(result), jax.tree.leaves(expected)
    assert leaves
    for leaf, expected_leaf in zip(leaves, expected_leaves, strict=True):
        np.testing.assert_array_equal(leaf, expected_leaf)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_tensor_is_as_good_as_an_array_unless_it_requires_a_gradient(call):
    given = []
    expected = call(lambda array: given.append(array) or array)
    assert_same(call(dense), expected)
    assert_same(call(awkward), expected)

    for position in [i for i, array in enumerate(given) if array.dtype.kind == "f"]:
        # Under `no_grad` PyTorch itself would not object.
        with torch.no_grad(), pytest.raises(ValueError, match="to_torch"):
            call(with_a_parameter_at(position))


def uncoalesced(matrix):
    entries = matrix.to_sparse()
    twice = entries.indices().repeat(1, 2), torch.cat([3 * entries.values(), -2 * entries.values()])
    return torch.sparse_coo_tensor(*twice, matrix.shape, check_invariants=True)


LAYOUTS = {
    "coo": lambda x: x.to_sparse(),
    "uncoalesced": uncoalesced,
    "csr": lambda x: x.to_sparse_csr(),
    "csc": lambda x: x.to_sparse_csc(),
    "bsr": lambda x: x.to_sparse_bsr((5, 1)),
    "bsc": lambda x: x.to_sparse_bsc((5, 1)),
    "hybrid": lambda x: x.to_sparse(1),
    "negative view": lambda x: torch.complex(x.double(), -x.double()).conj().imag,
    "transposed": lambda x: x.T.contiguous().T,
}


@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.int64])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_of_a_matrix(layout, dtype):
    boundary, adjacency = (layout(torch.tensor(matrix).to(dtype)) for matrix in (B, 4 * ADJACENCY))
    assert_same(jres.Network.from_boundary(boundary), jres.Network.from_boundary(B))
    assert_same(jres.from_scipy(adjacency).weights(1), 4 * W)
    assert_same(jres.Network.from_adjacency(adjacency).weights, 4 * ADJACENCY[np.triu_indices(5, 1)])


def test_a_large_sparse_tensor_is_never_made_dense():
    n = 100_000
    path = torch.sparse_coo_tensor([[0, 1], [1, 0]], [True, True], (n, n), check_invariants=True)
    assert jres.from_scipy(path).simplices(1).tolist() == [[0, 1]]
    with pytest.raises(jres.TooLargeError):
        jres.Network.from_adjacency(path)


def test_the_incidence_matrices_of_toponetx():
    incidence = sp.coo_array(toponetx.SimplicialComplex(TRIANGLES.tolist()).incidence_matrix(2))
    tensor = torch.sparse_coo_tensor(np.array(incidence.coords), incidence.data, incidence.shape, check_invariants=True)
    np.testing.assert_allclose(jres.resistance(jres.Network.from_boundary(tensor)), [0.75] * 4 + [1], rtol=1e-6)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_the_rank_of_a_half_precision_matrix_allows_for_its_rounding(dtype):
    random = np.random.default_rng(0)
    matrix = torch.tensor(random.normal(size=(4, 2)) @ random.normal(size=(2, 6))).to(dtype)
    assert jres.Network.from_boundary(matrix).rank == jres.Network.from_boundary(matrix.to_sparse()).rank == 2


def test_what_pytorch_geometric_holds():
    edge_index = EdgeIndex(torch.tensor(EDGES.T).contiguous())
    graph = jres.from_edge_index(edge_index, num_nodes=edge_index.max() + 2)
    assert_same((graph.simplices(1), len(graph.simplices(0))), (EDGES, 6))


def test_a_later_change_in_place_does_not_reach_a_network():
    w = torch.tensor(W, dtype=torch.float32)
    net = NET.with_weights(w)
    w.zero_()
    assert_same(net.weights, W)


def test_a_bad_weight_is_named():
    with pytest.raises(ValueError, match=r"\(0, 1\) has weight -1"):
        NET.with_weights(awkward(-W))


def test_jres_never_imports_pytorch_by_itself():
    program = "import sys, jres; jres.to_torch, jres.Complex([(0, 1)], [2]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
