"""The thresholds of `choose` and of the guard. Each names the row of the benchmarks to measure before it is moved.

A row is given as suite: row. Times are nanoseconds in the cost models of `sparse.symbolic`.
"""

# Whether the host plans at all.

MOST_UNANALYSED_VERTICES = 2048
"""Up to here `from_edges` promises a shape that all graphs of one size share. `dense`: the traced adjacency."""
MOST_WHITENED_ENTRIES = 2**19
"""Up to this size a singular value decomposition in each call is affordable. No row has a real matrix."""
LEAST_COMFORTABLE_VALUE = 1e-4
"""Below this singular value, Cholesky of B W Bᵀ loses more than half of the digits. It rests on no time."""

# Sparse or dense. The kernels take a dense matrix as a single front, so most of these are for plain JAX.

SMALL_RANK = 600
"""Up to here dense Cholesky is quick, and the heavy basis is cheap enough for `solver=None` to keep it ready.

It is also the limit of a promise in the manual. `complexes`: email-Enron lies above it.
"""
WIDEST_NARROW_COLUMN = 8
"""A longer column has so many pairs of faces that a small matrix is better off dense. No row has such columns."""
DENSE_GRAPH_SHARE = 1 / 8
"""A large graph with this share of n² edges is dense without being analysed. `dense`: 2,000 vertices lies below it."""
DENSE_MATRIX_SHARE = 1 / 10
"""The same for any other matrix, as a share of the entries of B_S. `dense`: email-Enron lies below it."""
GRAPH_SPARSE_MARGIN = 1.2
"""Stages compile more slowly than a dense root, so they have to win clearly. `portable`: 128 vertices."""
MATRIX_SPARSE_MARGIN = 1.5
"""The same against dense Cholesky. `launches`: email-Enron at p = 2."""

# Levels or panels, in plain JAX.

MOST_LEVEL_OPERATIONS = 2e6
"""With more arithmetic than this, panels always beat levels. `portable`: the grid of 60 × 60."""
LEVEL_PREFERENCE = 2.0
"""Levels are far faster on a batch of weights, so panels must win by this factor. `portable`: the grid of 30 × 30."""
SMALL_PLAN_BYTES = 1e9
"""Up to here an accelerator's plan is chosen for its launches, and beyond it for its memory. `launches`: grid 50³."""

# The size class of an eager call. The rows are those of `first_calls`, unless they say otherwise.

LEAST_FACES = 64
"""The least class of graphs, and of calls with a dense matrix. The 30 graphs one by one share it."""
LARGEST_DENSE_CLASS = 256
"""The faces of the largest class or member that is simply dense, and of the least class above graphs."""
CELLS_PER_FACE = 4
"""A class has room for at least this many. The 30 graphs have three."""
LARGEST_LOOSE_CLASS = 2**14
"""Up to here each class is four times the last, and beyond it twice. The 3,000 Rips complexes."""
MOST_SOLVED_ENTRIES = 2**22
"""With more work than this, running the padding takes longer than compiling without it. Betweenness on power."""
TABLE_LENGTH_PER_ROW = 16
ENTRIES_PER_ROW = 64
USUAL_ENTRIES = 2**18
"""With these three, the least tables of a class hold the fill of most sparse matrices. The 3,000 Rips complexes."""

# The guard, in plain JAX. The rows are those of `accuracy`, unless they say otherwise.

FLOAT64_ERROR = 1e-12
FLOAT32_ERROR = 1e-6
"""A guarded call keeps its plain factor if the free bound on its error is within these. 36 triangles."""
ROUNDINGS_PER_CONDITION = 20
"""It does so too if this many roundings, times the largest M_ii (M⁻¹)_ii, are. `complexes`: the weights of 1e6."""
USUAL_ROUNDINGS_PER_CONDITION = 5
"""The true error is seldom above this many. email-Enron with gates."""
LEAST_WRONG_ERROR = 1e-3
"""A traced result that errs by more than this is NaN, unless there is a better way."""
EVEN_SPREAD = 16
"""Up to this ratio of the weights, only B itself can make M ill conditioned. `batches`: 120 triangles in float64."""
ORDINARY_CONDITION_PER_ROW = 2
"""Without torsion, M_ii (M⁻¹)_ii stays below this many times the rank. No row has torsion, but the tests do."""
UNEVEN_SPREAD = 1e6
"""Weights that spread more than this when they are planned get the strict guard, if it is cheap. 30 vertices."""
CHEAP_GUARD_ENTRIES = 2**24
"""It counts as cheap up to this size of B_S. email-Enron is just within it."""
