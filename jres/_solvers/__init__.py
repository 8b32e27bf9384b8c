"""Plans for solving with B W Bᵀ. They see a matrix, and never simplices. Other layers import only from here.

base/        what all plans have in common: the cells, the interface `Plan`, and the `System` of a formula
tuning       the thresholds of `choose`, with the rows of the benchmarks that they rest on
dense/       Cholesky and the eigendecomposition
sparse/      elimination on the pattern of the factor, for graphs and for any matrix
iterative/   conjugate gradients
rank/        plans that are finished on the device: absent cells, whitening and the heavy basis
choose       the decisions: the plan, its guard, its shape and the route of a call
"""

from . import choose
from .base.cells import Cells
from .base.estimates import Check
from .base.plan import Plan
from .base.problem import Method, Problem, Route, Shape, Whitening
from .base.solvers import Dense, Eigh, Iterative, Solver, Sparse, Stable
from .base.solves import Flow, Scalar, Solves, Sources, Weights, multiply
from .base.system import System
from .rank.guard import Evaluation, evaluate
from .rank.on_rows import independent_rows, solves_on_rows
from .rank.whitened import placeholder_plan
from .sparse.graph.complete import have_one_label, means_on_edges
from .sparse.graph.grounding import grounded_potentials
from .sparse.graph.pairs import all_pairs, between, by_vertex, from_vertex, pair_by_pair, pairs_are_cheap
from .sparse.graph.planning import traceable_graph_plan
from .sparse.graph.totals import distance_sums, laplacian_trace, trace_and_resistances
from .sparse.symbolic.blocking import padded_order
from .sparse.symbolic.pattern import places_in_runs, run_starts

__all__ = [
    "Cells",
    "Check",
    "Dense",
    "Eigh",
    "Evaluation",
    "Flow",
    "Iterative",
    "Method",
    "Plan",
    "Problem",
    "Route",
    "Scalar",
    "Shape",
    "Solver",
    "Solves",
    "Sources",
    "Sparse",
    "Stable",
    "System",
    "Weights",
    "Whitening",
    "all_pairs",
    "between",
    "by_vertex",
    "choose",
    "distance_sums",
    "evaluate",
    "from_vertex",
    "grounded_potentials",
    "have_one_label",
    "independent_rows",
    "laplacian_trace",
    "means_on_edges",
    "multiply",
    "padded_order",
    "pair_by_pair",
    "pairs_are_cheap",
    "placeholder_plan",
    "places_in_runs",
    "run_starts",
    "solves_on_rows",
    "trace_and_resistances",
    "traceable_graph_plan",
]
