"""The kernels on random matrices, beside dense formulas in plain JAX, and on arrays that are wrong."""

import contextlib
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jres._kernels.library import Given, Operation
from tests import exact
from tests.kernels.runners import RefusedError, Sanitised, in_order
from tests.reference import seeds

SMALL, LARGE = 40, 260
"""The references are compiled for these many rows, and six times as many cells. A matrix uses some of them."""


class Case(NamedTuple):
    cell_rows: np.ndarray
    coefficients: np.ndarray | None
    rows: int
    dtype: str
    given: Given

    @property
    def cells(self):
        return len(self.cell_rows)

    @property
    def tolerance(self):
        return 3e-4 if self.dtype == "float32" else 1e-11

    @property
    def is_planned(self):
        return self.given is Given.TREE

    @property
    def entries(self):
        return np.tile([1.0, -1.0], (self.cells, 1)) if self.coefficients is None else self.coefficients

    def matrix(self):
        """C, and after it a column for each row's own term."""
        c = np.zeros((self.rows + 1, self.cells))
        np.add.at(c, (self.cell_rows, np.arange(self.cells)[:, None]), self.entries)
        return np.hstack([c[:-1], np.diag(np.isin(np.arange(self.rows), self.cell_rows))])

    def structure(self, runner):
        if self.is_planned:
            table, entries = runner.tree(self.cell_rows, self.rows)
            return Given.TREE, table[None], entries
        return self.given, self.cell_rows.reshape(1, -1), 2**20

    def call(self, runner, operation, arrays, lengths, parts=1, structure=None, bits=0):
        given, table, entries = structure or self.structure(runner)
        is_ldl = self.coefficients is not None
        options = [operation, is_ldl, given, self.rows, *self.cell_rows.shape, entries, bits, bits, parts]
        has_columns = operation in (Operation.FLOW, Operation.PIVOTS, Operation.LOSSES)
        reads_only_the_factor = given is Given.TREE and operation in (Operation.SOLVE_LOWER, Operation.SOLVE_UPPER)
        has_constants = is_ldl and not reads_only_the_factor and operation != Operation.INVERT_IN_COEFFICIENTS
        tables = [table, self.cell_rows.reshape(1, -1)] if has_columns else [table]
        constants = [self.entries.reshape(1, -1)] if has_constants or has_columns else []
        members = max(len(x) for x in (table, *arrays))
        constants = [x if x.dtype == np.int8 else x.astype(self.dtype) for x in constants]
        arguments = [*tables, *constants, *(np.ascontiguousarray(x, self.dtype) for x in arrays)]
        dtype = np.dtype("int32" if operation == Operation.COMPONENTS else self.dtype)
        return runner.call(options, arguments, [((members, length), dtype) for length in lengths])

    def factored(self, runner, terms, structure):
        """The pivots, what a half solve reads, and what a flow reads."""
        if not self.is_planned:
            return *self.call(runner, Operation.FACTOR, [terms], [self.rows]), [terms], [terms]
        pivots, shares = self.call(runner, Operation.FACTOR, [terms], [self.rows, structure[-1]], structure=structure)
        return pivots, [shares], [terms, shares]

    def assert_close(self, actual, expected):
        scale = np.abs(expected).max(axis=-1, keepdims=True)
        assert np.all(np.abs(actual - np.asarray(expected)) <= self.tolerance * scale)


def random_case(rows, share, density, width, dtype, given, seed):
    """A graph if the width is 0. Some cells and rows are padding, and so are some places of the other cells.

    Cells without an order lie within runs of the rows, as in a flat batch.
    """
    random = np.random.default_rng(seed)
    used = max(int(share * rows), width + 1, 5)
    runs = np.array_split(np.arange(used), max(used // 50, 1) if given is Given.UNORDERED_CELLS else 1)
    choices = [random.choice(runs[random.integers(len(runs))], width or 2, replace=False) for _ in range(6 * rows)]
    cell_rows = np.array(choices, np.int32)
    cell_rows[random.random(len(cell_rows)) > density * share] = -1
    cell_rows[0] = np.arange(width or 2)
    coefficients = None
    if width:
        cell_rows[1:][random.random(cell_rows[1:].shape) < 0.15] = -1
        coefficients = random.choice([-1.0, 1.0, 0.5], cell_rows.shape) * (cell_rows >= 0)
    cell_rows = cell_rows if given is Given.UNORDERED_CELLS else in_order(cell_rows, rows)
    return Case(cell_rows, coefficients, rows, dtype, given)


def cases(widths=(0, 0, 1, 2, 3, 4, 12), sizes=(SMALL, SMALL, SMALL, LARGE), givens=Given):
    fractions = st.sampled_from([1.0, 0.6, 0.3, 0.15])
    dtypes = st.sampled_from(["float64", "float32"])
    choices = (
        st.sampled_from(sizes),
        fractions,
        fractions,
        st.sampled_from(widths),
        dtypes,
        st.sampled_from(givens),
        seeds,
    )
    return st.tuples(*choices)


batches = st.sampled_from([1, 2, 9, 19])


def random_terms(case, members, seed, parts=1):
    terms = np.random.default_rng(seed).uniform(0.5, 2, (parts, members, case.cells + case.rows))
    return terms.astype(case.dtype).astype(float)


def inverse(c, terms):
    is_empty = ~c.any(axis=1)
    return jnp.linalg.inv(c * terms[None] @ c.T + jnp.diag(is_empty).astype(float))


def gradient(c, terms):
    return jnp.sum(c * (inverse(c, terms) @ c), axis=0)


def voltages(c, terms, currents):
    return c.T @ (inverse(c, terms) @ currents)


@functools.partial(jax.jit, static_argnums=0)
def with_parts(function, c, parts):
    """The parts of the function's result from those of its arguments, by forward mode on forward mode."""
    if len(parts) == 1:
        return [function(c, *parts[0])]
    half = len(parts) // 2
    values, tangents = jax.jvp(functools.partial(with_parts, function, c), (parts[:half],), (parts[half:],))
    return values + tangents


def some(members):
    """The references are slow, so they check the first member of a batch and the last."""
    return sorted({0, members - 1})


@settings(max_examples=25)
@example((LARGE, 1.0, 1.0, 0, "float64", Given.TREE, 0), 1, 2)
@example((LARGE, 1.0, 1.0, 3, "float32", Given.CELLS, 0), 1, 1)
@example((LARGE, 1.0, 0.6, 0, "float32", Given.UNORDERED_CELLS, 0), 1, 2)
@example((SMALL, 1.0, 1.0, 12, "float64", Given.CELLS, 0), 9, 2)
@example((SMALL, 1.0, 0.3, 3, "float64", Given.TREE, 0), 9, 8)
@given(cases(), batches, st.sampled_from([1, 2, 2, 4]))
def test_the_gradient_of_the_log_determinant_and_its_derivatives(runner, choices, members, parts):
    case = random_case(*choices)
    members, parts = (members, parts) if case.rows == SMALL else (min(members, 2), min(parts, 2))
    terms = random_terms(case, members, choices[-1], parts)
    results = case.call(runner, Operation.INVERT, list(terms), [terms.shape[-1]] * parts, parts)
    for i in some(members):
        for result, expected in zip(results, with_parts(gradient, case.matrix(), [(x[i],) for x in terms])):
            case.assert_close(result[i], expected)


@settings(max_examples=30)
@example((124, 1.0, 1.0, 3, "float64", Given.CELLS, 0), 1, 2)
@example((124, 1.0, 0.3, 0, "float32", Given.CELLS, 0), 1, 2)
@example((125, 1.0, 1.0, 0, "float64", Given.CELLS, 0), 1, 1)
@example((SMALL, 1.0, 0.3, 3, "float32", Given.CELLS, 0), 19, 2)
@given(
    cases(widths=(0, 0, 1, 2, 3, 4, 8), sizes=(9, SMALL, 70, 124), givens=(Given.CELLS, Given.UNORDERED_CELLS)),
    batches,
    st.sampled_from([1, 2]),
)
def test_small_members_without_terms_for_their_rows(runner, choices, members, parts):
    """These go strip by strip. Above graphs each row gets a cell of its own, and the coefficients come as bytes."""
    case = random_case(*choices)
    if case.coefficients is not None:
        own_cells = np.where(np.arange(case.cell_rows.shape[1]) == 0, np.arange(case.rows)[:, None], -1)
        coefficients = np.vstack([2 * case.coefficients, own_cells >= 0]).astype(np.int8)
        case = case._replace(
            cell_rows=np.vstack([case.cell_rows, own_cells], dtype=np.int32), coefficients=coefficients
        )
    terms = random_terms(case, members, choices[-1], parts)[..., : case.cells]
    results = case.call(runner, Operation.INVERT, list(terms), [case.cells] * parts, parts)
    c = case.matrix()[:, : case.cells]
    for i in some(members):
        form = c.T @ np.linalg.pinv(c * terms[0, i] @ c.T, 1e-10, hermitian=True) @ c
        for result, expected in zip(results, (np.diag(form), -(form**2) @ terms[-1, i])):
            case.assert_close(result[i], expected)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_nan_in_one_component_stays_there(runner, dtype):
    """The even vertices are one clique and the odd ones another, so every strip holds rows of both."""
    edges = np.array([(u, v) for u in range(20) for v in range(u + 2, 20, 2)], np.int32)
    case, is_odd = Case(edges, None, 20, dtype, Given.CELLS), edges[:, 0] % 2 == 1
    terms = np.ones((1, case.cells)), np.where(is_odd, np.nan, 1)[None]
    (r,), (slope,) = case.call(runner, Operation.INVERT, list(terms), [case.cells] * 2, 2)
    case.assert_close(r, np.full(case.cells, 2 / 10))
    case.assert_close(-slope[~is_odd], r[~is_odd])
    assert np.isnan(slope[is_odd]).all()


@settings(max_examples=10)
@given(cases(widths=(0,), sizes=(SMALL,)), batches, st.sampled_from([1, 2, 4]))
def test_voltages_and_their_derivatives(runner, choices, members, parts):
    case = random_case(*choices)
    terms = random_terms(case, members, choices[-1], parts)
    currents = np.random.default_rng(0).integers(-3, 4, (parts, 1, case.rows)).astype(float)
    arrays = [x for part in zip(terms, currents) for x in part]
    results = np.array(case.call(runner, Operation.INVERT, arrays, [terms.shape[-1]] * parts, parts))
    for i in some(members):
        expected = np.array(with_parts(voltages, case.matrix(), [(x[i], y[0]) for x, y in zip(terms, currents)]))
        # Each voltage may come in either sign, which all its parts share.
        signs = np.where(np.sum(results[:, i] * expected, axis=0) < 0, -1, 1)
        case.assert_close(signs * results[:, i], expected)


@settings(max_examples=15)
@example((LARGE, 1.0, 0.6, 0, "float64", Given.TREE, 0), 1, 100)
@example((LARGE, 1.0, 0.6, 3, "float64", Given.UNORDERED_CELLS, 0), 1, 3)
@given(cases(), batches, st.sampled_from([1, 3, 20]))
def test_pivots_and_solves(runner, choices, members, sides):
    case = random_case(*choices)
    members = members if case.rows == SMALL else 1
    (terms,), structure = random_terms(case, members, choices[-1]), case.structure(runner)
    call = functools.partial(case.call, runner, structure=structure)
    pivots, for_halves, for_flow = case.factored(runner, terms, structure)

    b, a = (np.random.default_rng(0).normal(size=(1, count * sides)) for count in (case.rows, case.cells))
    flow = np.hstack(call(Operation.FLOW, [*for_flow, b, a], [b.size, a.size], bits=8))
    (half,) = call(Operation.SOLVE_LOWER, [*for_halves, b], [b.size])
    divided = half / np.where(pivots == 0, np.inf, pivots).repeat(sides, axis=1)
    (in_halves,) = call(Operation.SOLVE_UPPER, [*for_halves, divided], [b.size])

    c = case.matrix()
    is_used = c.any(axis=1)
    for i in some(members):
        matrix = (c * terms[i] @ c.T)[np.ix_(is_used, is_used)]
        expected = np.zeros((case.rows, sides))
        expected[is_used] = np.linalg.solve(matrix, b.reshape(-1, sides)[is_used])
        case.assert_close(in_halves[i], expected.ravel())
        case.assert_close(np.log(pivots[i, is_used].astype(float)).sum()[None], np.linalg.slogdet(matrix)[1][None])
        assert not pivots[i, ~is_used].any()
        columns = c[:, : case.cells]
        expected[is_used] += np.linalg.solve(matrix, (columns @ a.reshape(-1, sides))[is_used])
        case.assert_close(flow[i], np.vstack([expected, columns.T @ expected]).ravel())


def in_fractions(c, terms):
    """The inverse of M on the rows that are in use, and those rows of C."""
    c = exact.fractions(c[c.any(axis=1)])
    return exact.eliminated(c * exact.fractions(terms) @ c.T, exact.fractions(np.eye(len(c))))[1], c


@settings(max_examples=12)
@example((SMALL, 0.6, 0.3, 3, "float64", Given.TREE, 0), 9, 40)
@example((SMALL, 0.6, 0.15, 12, "float64", Given.CELLS, 0), 1, 140)
@example((SMALL, 0.3, 0.3, 0, "float64", Given.TREE, 0), 1, 20)
@given(cases(sizes=(SMALL // 2,)), batches, st.sampled_from([6, 20, 30]))
def test_wider_floats_for_the_last_member(runner, choices, members, orders):
    case = random_case(*choices)
    structure, bits = case.structure(runner), 18 if case.dtype == "float32" else 40
    call = functools.partial(case.call, runner, structure=structure, bits=bits)
    (terms,) = random_terms(case, members, choices[-1])
    is_heavy = np.isin(np.arange(terms.shape[1]), np.flatnonzero(case.cell_rows.max(axis=1) >= 0)[:3])
    terms[-1] *= 2.0 ** (np.where(is_heavy, 1, -1) * (5 * orders // 3))
    inverse, c = in_fractions(case.matrix(), terms[-1])
    form = c.T @ inverse @ c

    # Along the terms themselves, the derivative of r is −r.
    r, slope = (x[-1] for x in call(Operation.INVERT, [terms, terms], [terms.shape[1]] * 2, 2, bits=bits))
    for result in (r, -slope):
        np.testing.assert_allclose(result, np.diag(form).astype(float), rtol=case.tolerance)
    sources = np.zeros((1, case.rows)), np.eye(1, case.cells)
    _, voltages = call(
        Operation.FLOW, [*case.factored(runner, terms, structure)[-1], *sources], [case.rows, case.cells]
    )
    case.assert_close(voltages[-1], form[0, : case.cells].astype(float))


@pytest.mark.parametrize("heavy", [1e6, 1e20, 1e40, 1e140])
def test_wider_floats_strip_by_strip(runner, heavy):
    """Heavy cells tie the rows in a chain, and light ones lead each to the ground. So M is all but singular."""
    n = 9
    chain = np.column_stack([np.arange(n - 1), np.arange(1, n), np.full(n - 1, -1)])
    cell_rows = np.vstack([chain, np.where([True, False, False], np.arange(n)[:, None], -1)]).astype(np.int32)
    case = Case(cell_rows, (np.array([1, -1, 0]) * (cell_rows >= 0)).astype(np.int8), n, "float64", Given.CELLS)
    terms = np.where(np.arange(case.cells) < n - 1, heavy, 1.0)[None]
    inverse, c = in_fractions(case.matrix()[:, : case.cells], terms[0])
    (r,), (slope,) = case.call(runner, Operation.INVERT, [terms, terms], [case.cells] * 2, 2, bits=40)
    for result in (r, -slope):
        np.testing.assert_allclose(result, np.diag(c.T @ inverse @ c).astype(float), rtol=case.tolerance)


@pytest.mark.parametrize(("dtype", "heavy", "bits"), [("float32", 2.0**22, 18), ("float64", 1e15, 40)])
@pytest.mark.parametrize("n", [2, 7, 16, 21, 70])
def test_two_tied_rows_are_found_at_any_place_among_lone_ones(runner, n, dtype, heavy, bits):
    """Member k ties row k to the next by a heavy cell. A light cell grounds each row, and padding follows."""
    members = np.arange(n - 1)
    cell_rows = np.full((n - 1, n + 4, 2), -1, np.int32)
    cell_rows[:, 0] = members[:, None] + [0, 1]
    cell_rows[:, 1 : n + 1, 0] = np.arange(n)
    case = Case(cell_rows[0], np.tile(np.int8([1, -1]), (n + 4, 1)), n + 1, dtype, Given.CELLS)
    terms = np.where(np.arange(case.cells) == 0, heavy, 0.3)[None].astype(dtype).astype(float)
    structure = Given.CELLS, cell_rows.reshape(n - 1, -1), 2**20
    r, slope = case.call(runner, Operation.INVERT, [terms, terms], [case.cells] * 2, 2, structure, bits)

    light = terms[0, 1]
    expected = np.where(cell_rows[:, :, 0] >= 0, 1 / light, 0)
    expected[:, 0] = 2 / (2 * heavy + light)
    expected[members, members + 1] = expected[members, members + 2] = (heavy + light) / (2 * heavy + light) / light
    for result in (r, -slope):
        np.testing.assert_allclose(result, expected, rtol=case.tolerance)


@settings(max_examples=15)
@example((LARGE, 1.0, 0.6, 3, "float64", Given.TREE, 0), 0.2)
@given(cases(widths=(2, 3, 4, 12)), st.sampled_from([0.05, 0.2, 0.6]))
def test_losses(runner, choices, present_share):
    case = random_case(*choices)
    case = case._replace(coefficients=(2 * case.coefficients).astype(np.int8 if case.cell_rows.shape[1] % 2 else float))
    is_present = np.random.default_rng(choices[-1]).random(case.cells) < present_share
    is_present[0] = False
    ((losses,),) = case.call(runner, Operation.LOSSES, [is_present[None]], [case.cells + case.rows])
    is_cut, is_dropped = np.split(losses > 0, [case.cells])
    c = case.matrix()[:, : case.cells]
    present = c * is_present
    assert np.linalg.matrix_rank(present) == np.linalg.matrix_rank(present * ~is_dropped[:, None]) == sum(~is_dropped)
    assert np.array_equal(is_cut, np.abs(c - present @ np.linalg.pinv(present, 1e-10) @ c).max(axis=0) > 1e-8)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("members", "n"), [(1, 2), (3, 7), (300, 33)])
def test_values_on_the_edges_of_a_complete_graph(runner, members, n, dtype):
    case = Case(np.empty((0, 2), np.int32), None, n, dtype, Given.CELLS)
    matrices = np.random.default_rng(n).integers(-99, 99, (members, n, n))
    u, v = np.triu_indices(n, 1)
    (means,) = case.call(runner, Operation.FOLD, [matrices.reshape(members, -1)], [len(u)])
    assert np.array_equal(2 * means, matrices[:, u, v] + matrices[:, v, u])
    (halves,) = case.call(runner, Operation.UNFOLD, [means], [n * n])
    assert np.array_equal(4 * halves.reshape(matrices.shape), (matrices + matrices.mT) * (1 - np.eye(n)))
    (differences,) = case.call(runner, Operation.DIFFERENCES, [matrices[:, 0]], [len(u)])
    assert np.array_equal(differences, matrices[:, 0, v] - matrices[:, 0, u])


@settings(max_examples=10)
@given(cases(widths=(0,), givens=(Given.CELLS,)), batches, st.sampled_from([1, 2]))
def test_components_and_all_pairs(runner, choices, members, parts):
    case = random_case(*choices)
    n, members = case.rows, members if case.rows == SMALL else 1
    terms = random_terms(case, members, choices[-1], parts)[..., : case.cells]
    terms[0, :, ::3] = 0
    (labels,) = case.call(runner, Operation.COMPONENTS, [terms[0]], [n])
    weights, c = terms[0, -1], case.matrix()[:, : case.cells]
    _, expected = sp.csgraph.connected_components(sp.csr_array(c * weights @ c.T))
    is_joined = expected[:, None] == expected[None]
    assert np.array_equal(labels[-1], is_joined.argmax(axis=1))

    # The derivative is along a conductance between every two vertices that are joined.
    arrays = [terms[0], np.zeros((1, n * n)), 0 * terms[0], is_joined.reshape(1, -1)][: 2 * parts]
    results = case.call(runner, Operation.ALL_PAIRS, arrays, [case.cells, n * n] * parts, parts)[1::2]
    inverse = np.linalg.pinv(c * weights @ c.T, 1e-10)
    for result, z in zip(results, (inverse, -2 * inverse @ (np.diag(is_joined.sum(axis=1)) - is_joined) @ inverse)):
        pairs = np.diag(z)[:, None] + np.diag(z)[None] - 2 * z
        case.assert_close(result[-1, is_joined.ravel()], pairs[is_joined])


@settings(max_examples=10)
@given(st.lists(st.integers(1, 21), min_size=1, max_size=19), st.booleans(), st.sampled_from(["float32", "float64"]))
def test_all_pairs_of_members_of_mixed_sizes(runner, sizes, shares_edges, dtype):
    """Each is a path, whose edges are in series. Only the derivative is asked for, along both kinds of terms."""
    n = 21
    edges = np.column_stack([np.arange(1, n), np.arange(n - 1)]).astype(np.int32)
    is_edge = edges[:, 0] < np.array(sizes)[:, None]
    table = edges[None] if shares_edges else np.where(is_edge[..., None], edges, -1)
    w, of_edges, of_neighbours = np.random.default_rng(0).uniform(0.5, 2, (3, *is_edge.shape)) * is_edge
    of_pairs = np.stack([np.diag(row, 1).ravel() for row in of_neighbours])
    case, structure = Case(edges, None, n, dtype, Given.CELLS), (Given.CELLS, table.reshape(len(table), -1), 0)
    arrays = [w, np.zeros((1, n * n)), of_edges, of_pairs]
    on_edges, on_pairs = case.call(runner, Operation.ALL_PAIRS, arrays, [n - 1, n * n], 2, structure)

    expected = -(of_edges + of_neighbours) / np.where(is_edge, w, 1) ** 2
    case.assert_close(on_edges * is_edge, expected)
    for size, found, along in zip(sizes, on_pairs.reshape(-1, n, n), np.pad(expected, ((0, 0), (1, 0))).cumsum(1)):
        case.assert_close(found[:size, :size], -np.abs(along[:size, None] - along[None, :size]))
        assert np.isfinite(found).all()


@settings(max_examples=4)
@given(st.sampled_from([1, 9]), st.sampled_from([1, 2, 4]), seeds)
def test_the_gradient_in_the_coefficients(runner, members, parts, seed):
    rows, cells = 11, 300
    case = Case(
        np.tile(np.arange(rows, dtype=np.int32), (cells, 1)), np.zeros((cells, rows)), rows, "float64", Given.CELLS
    )
    random = np.random.default_rng(seed)
    coefficients, terms = (
        random.normal(size=(parts, members, cells * rows)),
        random.uniform(1, 2, (parts, members, cells)),
    )
    arrays = [x for part in zip(coefficients, terms) for x in part]
    results = case.call(runner, Operation.INVERT_IN_COEFFICIENTS, arrays, [cells * rows, cells] * parts, parts, bits=40)
    expected = with_parts(both_gradients, np.eye(rows), [(x[-1], y[-1]) for x, y in zip(coefficients, terms)])
    for result, reference in zip(results, jax.tree.leaves(expected)):
        case.assert_close(result[-1], reference)


def both_gradients(identity, coefficients, terms):
    c = coefficients.reshape(len(terms), -1).T
    potentials = jnp.linalg.solve(c * terms[None] @ c.T, identity) @ c
    return (2 * potentials * terms[None]).T.ravel(), jnp.sum(c * potentials, axis=0)


@pytest.mark.parametrize("width", [0, 3])
def test_members_with_patterns_of_their_own(runner, width):
    shapes = [(1.0, 0.2), (0.3, 1.0), (1.0, 1.0), (0.15, 0.15)] * 3
    members = [random_case(SMALL, *shape, width, "float64", Given.CELLS, seed) for seed, shape in enumerate(shapes)]
    case = members[0]._replace(coefficients=np.ones((6 * SMALL, width)) if width else None)
    (terms,) = random_terms(case, len(members), 0)
    structure = Given.CELLS, np.stack([member.cell_rows.ravel() for member in members]), 2**20
    (results,) = case.call(runner, Operation.INVERT, [terms], [terms.shape[1]], structure=structure)
    for member, own_terms, result in zip(members, terms, results):
        case.assert_close(result, gradient(member._replace(coefficients=case.coefficients).matrix(), own_terms))


@pytest.mark.parametrize("members", [1, 19])
def test_extreme_floats_keep_their_digits(runner, members):
    """Their fill is a product of two weights over a third, which a float cannot hold on the way."""
    case = Case(np.array([[0, 1], [0, 2]], np.int32), None, 3, "float32", Given.CELLS)
    terms = np.ones((members, 2))
    terms[-1] = 1e-30, 1e30
    (results,) = case.call(runner, Operation.INVERT, [terms], [2])
    np.testing.assert_allclose(results * terms, 1, rtol=1e-6)


@pytest.mark.parametrize(("width", "members", "density"), [(0, 1, 1.0), (3, 1, 0.3), (0, 19, 0.3)])
def test_results_do_not_depend_on_the_threads(runner, width, members, density, monkeypatch):
    if not isinstance(runner, Sanitised):
        pytest.skip("XLA chooses its own threads")
    case = random_case(2 * LARGE if members == 1 else LARGE, 1.0, density, width, "float32", Given.TREE, 0)
    (terms,) = random_terms(case, members, 0)
    results = []
    for threads in (1, 2, 7):
        monkeypatch.setattr(runner, "threads", threads)
        results.append(case.call(runner, Operation.INVERT, [terms], [terms.shape[1]])[0])
    assert np.isfinite(results[0]).all()
    assert all(np.array_equal(result, results[0]) for result in results)


WRONG_INDICES = st.one_of(st.integers(-2, 2 * SMALL), st.sampled_from([-(2**31), 2**31 - 1, 2**16, 2**30]))


@settings(max_examples=80)
@given(
    cases(sizes=(SMALL, 2 * SMALL)),
    st.sampled_from(Operation),
    st.sampled_from([1, 9]),
    st.lists(WRONG_INDICES, min_size=1),
)
def test_wrong_indices_are_refused_or_give_some_numbers(runner, choices, operation, members, indices):
    """Whatever happens, the next call is as right as ever. Each index is tried alone, and then they pile up."""
    if getattr(runner, "sanitisers", None) == "thread":
        indices = indices[:2]  # It is slow, and indices are the other sanitisers' job.
    case = random_case(*choices)
    given, table, entries = case.structure(runner)
    (terms,), shares = random_terms(case, members, 0), [np.ones((1, entries))] * case.is_planned
    of_cells = terms[:, : case.cells] * (np.arange(case.cells) % 2)
    arrays, lengths = {
        Operation.FACTOR: ([terms], [case.rows, entries] if case.is_planned else [case.rows]),
        Operation.INVERT: ([terms], [terms.shape[1]]),
        Operation.FLOW: ([terms, *shares, np.ones((1, case.rows)), of_cells], [case.rows, case.cells]),
        Operation.PIVOTS: ([terms], [case.rows]),
        Operation.ALL_PAIRS: ([of_cells, np.zeros((1, case.rows**2))], [case.cells, case.rows**2]),
        Operation.INVERT_IN_COEFFICIENTS: ([case.entries.reshape(1, -1), of_cells], [case.entries.size, case.cells]),
        Operation.LOSSES: ([of_cells], [case.cells + case.rows]),
        Operation.COMPONENTS: ([of_cells], [case.rows]),
    }.get(operation, ([*(shares or [terms]), np.ones((members, case.rows))], [case.rows]))
    right = case.call(runner, Operation.INVERT, [terms], [terms.shape[1]])

    random, piled = np.random.default_rng(choices[-1]), table.copy()
    for index in indices:
        alone = table.copy()
        position = int(table.size * random.random() ** 3)  # The start of a tree says the most.
        alone[0, position] = piled[0, position] = index
        for wrong in (alone, piled):
            with contextlib.suppress(RefusedError):
                # Cells that are given are the columns too.
                damaged = case if case.is_planned else case._replace(cell_rows=wrong.reshape(case.cell_rows.shape))
                damaged.call(runner, operation, arrays, lengths, structure=(given, wrong, entries))
    assert all(map(np.array_equal, case.call(runner, Operation.INVERT, [terms], [terms.shape[1]]), right))


def test_every_change_to_the_shape_of_a_tree_is_refused(runner):
    case = random_case(SMALL, 1.0, 0.2, 0, "float64", Given.TREE, 0)
    given, table, entries = case.structure(runner)
    fronts, rows = table[0, :2]
    assert fronts > 2
    first_row = 4 + 4 * fronts
    own_parent, repeated_row, wrong_place, negative_width = (table.copy() for _ in range(4))
    own_parent[0, 6] = 0
    repeated_row[0, first_row] = table[0, first_row + 1]
    wrong_place[0, first_row + rows] = SMALL
    negative_width[0, 4] = -1
    wrong_tables = own_parent, repeated_row, wrong_place, negative_width, table[:, :-1].copy(), table[:, :0].copy()
    for structure in [*((given, wrong, entries) for wrong in wrong_tables), (given, table, entries - 1)]:
        with pytest.raises(RefusedError):
            case.call(runner, Operation.INVERT, [np.ones((1, case.cells))], [case.cells], structure=structure)


@pytest.mark.parametrize(
    ("options", "shapes", "result"),
    [
        ({}, [(1, 6), (1, 2)], (1, 3)),
        ({}, [(1, 5), (1, 3)], (1, 3)),
        ({}, [(1, 6), (1, 3)], (1, 2)),
        ({}, [(1, 6), (2, 3)], (3, 3)),
        ({}, [(1, 6)], (1, 3)),
        ({}, [(1, 6), (1, 3), (1, 3), (1, 3)], (1, 3)),
        ({0: len(Operation)}, [(1, 6), (1, 3)], (1, 3)),
        ({1: 1}, [(1, 6), (1, 3)], (1, 3)),
        ({3: 0}, [(1, 6), (1, 3)], (1, 3)),
        ({5: 0}, [(1, 6), (1, 3)], (1, 3)),
        ({7: 99}, [(1, 6), (1, 3)], (1, 3)),
        ({9: 3}, [(1, 6), (1, 3)], (1, 3)),
    ],
)
def test_wrong_shapes_and_options_are_refused(runner, options, shapes, result):
    def call(options, shapes, result):
        values = [
            options.get(i, value) for i, value in enumerate([Operation.INVERT, 0, Given.CELLS, 3, 3, 2, 9, 0, 0, 1])
        ]
        arguments = [np.ones(shape, np.float32 if i else np.int32) for i, shape in enumerate(shapes)]
        return runner.call(values, arguments, [(result, np.dtype(np.float32))])

    call({}, [(1, 6), (1, 3)], (1, 3))
    with pytest.raises(RefusedError):
        call(options, shapes, result)
