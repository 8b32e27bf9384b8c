"""Other libraries' objects are never read as simplices just because they are iterable."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import toponetx
import xgi

import jres

HEXAGON = toponetx.CellComplex([range(6)], ranks=2)
WEIGHTED = nx.Graph([(0, 1, {"weight": 5})])


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        (HEXAGON, "from_boundary"),
        (HEXAGON.cells, "from_boundary"),
        (list(HEXAGON.cells), "from_boundary"),
        (toponetx.PathComplex([[0, 1, 2]]), "from_boundary"),
        (toponetx.PathComplex([[0, 1, 2]]).paths, "from_boundary"),
        (toponetx.ColoredHyperGraph([[0, 1, 2]], ranks=2), "no orientation"),
        (nx.Graph([((0, 1), (2, 3))]), "from_networkx"),
        (nx.MultiGraph([(3, 4)]).edges, "from_networkx"),
        (WEIGHTED.edges(data="weight"), "from_networkx"),
        (nx.Graph([(3, 4)]).degree, "from_networkx"),
        (xgi.Hypergraph([[0, 1]]), "from_xgi"),
        (sp.csr_array([[1, 2], [2, 3]]), "from_scipy"),
        (nx.to_pandas_edgelist(WEIGHTED), "weights"),
        ([{"source": 0, "target": 1}], "mapping"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_they_are_refused_with_a_cure(given, cure):
    with pytest.raises(ValueError, match=cure):
        jres.Complex(given)


def test_those_that_do_list_simplices_are_read():
    triangle = [(0, 1, 2)]
    edges = jres.Complex(triangle).simplices(1)
    for given in (
        toponetx.SimplicialComplex(triangle),
        toponetx.CellComplex(triangle, ranks=2).cells,
        xgi.Hypergraph(triangle).edges.members(),
        nx.complete_graph(3).edges,
        nx.MultiGraph(nx.complete_graph(3)).edges(),
        pd.DataFrame(edges, columns=["source", "target"]),
    ):
        np.testing.assert_array_equal(jres.Complex(given).simplices(1), edges)


def test_a_hypergraph_object_is_not_read_as_its_nodes():
    with pytest.raises(ValueError, match="members"):
        jres.hypergraph_resistance(xgi.Hypergraph([["ab", "bc"]]), ("a", "c"))
