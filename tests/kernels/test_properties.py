"""The kernels on random matrices, beside dense formulas in plain JAX, and on arrays that are wrong."""

import contextlib
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jres._kernels.library import Given, Operation
from tests.kernels.runners import RefusedError, Sanitised, in_order
from tests.reference import seeds

SMALL, LARGE = 40, 260
"""The references are compiled for these many rows, and six times as many cells. A matrix uses some of them."""


class Case(NamedTuple):
    cell_rows: np.ndarray
    coefficients: np.ndarray | None
    rows: int
    dtype: str
    is_planned: bool

    @property
    def cells(self):
        return len(self.cell_rows)

    @property
    def tolerance(self):
        return 3e-4 if self.dtype == "float32" else 1e-11

    def matrix(self):
        """C, and after it a column for each row's own term."""
        entries = np.tile([1.0, -1.0], (self.cells, 1)) if self.coefficients is None else self.coefficients
        c = np.zeros((self.rows + 1, self.cells))
        np.add.at(c, (self.cell_rows, np.arange(self.cells)[:, None]), entries)
        return np.hstack([c[:-1], np.diag(np.isin(np.arange(self.rows), self.cell_rows))])

    def structure(self, runner):
        if self.is_planned:
            table, entries = runner.tree(self.cell_rows, self.rows)
            return Given.TREE, table[None], entries
        return Given.CELLS, self.cell_rows.reshape(1, -1), 2**20

    def call(self, runner, operation, arrays, lengths, parts=1, structure=None):
        given, table, entries = structure or self.structure(runner)
        is_ldl = self.coefficients is not None
        options = [operation, is_ldl, given, self.rows, *self.cell_rows.shape, entries, parts]
        reads_stored_factor = given is Given.TREE and operation > Operation.INVERT
        constants = [self.coefficients.reshape(1, -1)] if is_ldl and not reads_stored_factor else []
        members = max(len(x) for x in (table, *arrays))
        arguments = [table, *(np.ascontiguousarray(x, self.dtype) for x in constants + arrays)]
        return runner.call(options, arguments, [((members, length), np.dtype(self.dtype)) for length in lengths])

    def assert_close(self, actual, expected):
        scale = np.abs(expected).max(axis=-1, keepdims=True)
        assert np.all(np.abs(actual - np.asarray(expected)) <= self.tolerance * scale)


def random_case(rows, share, density, width, dtype, is_planned, seed):
    """A graph if the width is 0. Some cells and rows are padding, and so are some places of the other cells."""
    random = np.random.default_rng(seed)
    used = max(int(share * rows), 5)
    cell_rows = np.array([random.choice(used, width or 2, replace=False) for _ in range(6 * rows)], np.int32)
    cell_rows[random.random(len(cell_rows)) > density * share] = -1
    cell_rows[0] = np.arange(width or 2)
    if not width:
        return Case(in_order(cell_rows, rows), None, rows, dtype, is_planned)
    cell_rows[1:][random.random(cell_rows[1:].shape) < 0.15] = -1
    coefficients = random.choice([-1.0, 1.0, 0.5], cell_rows.shape) * (cell_rows >= 0)
    return Case(in_order(cell_rows, rows), coefficients, rows, dtype, is_planned)


def cases(widths=(0, 0, 1, 2, 3, 4), sizes=(SMALL, SMALL, SMALL, LARGE)):
    fractions = st.sampled_from([1.0, 0.6, 0.3, 0.15])
    dtypes = st.sampled_from(["float64", "float32"])
    choices = st.sampled_from(sizes), fractions, fractions, st.sampled_from(widths), dtypes, st.booleans(), seeds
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
@example((LARGE, 1.0, 1.0, 0, "float64", True, 0), 1, 2)
@example((LARGE, 1.0, 1.0, 3, "float32", False, 0), 1, 1)
@example((SMALL, 1.0, 0.3, 3, "float64", True, 0), 9, 8)
@given(cases(), batches, st.sampled_from([1, 2, 2, 4]))
def test_the_gradient_of_the_log_determinant_and_its_derivatives(runner, choices, members, parts):
    case = random_case(*choices)
    members, parts = (members, parts) if case.rows == SMALL else (min(members, 2), min(parts, 2))
    terms = random_terms(case, members, choices[-1], parts)
    results = case.call(runner, Operation.INVERT, list(terms), [terms.shape[-1]] * parts, parts)
    for i in some(members):
        for result, expected in zip(results, with_parts(gradient, case.matrix(), [(x[i],) for x in terms])):
            case.assert_close(result[i], expected)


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
@example((LARGE, 1.0, 0.6, 0, "float64", True, 0), 1, 100)
@given(cases(), batches, st.sampled_from([1, 3, 20]))
def test_pivots_and_solves(runner, choices, members, sides):
    case = random_case(*choices)
    members = members if case.rows == SMALL else 1
    (terms,), structure = random_terms(case, members, choices[-1]), case.structure(runner)
    call = functools.partial(case.call, runner, structure=structure)
    if case.is_planned:
        pivots, source = call(Operation.FACTOR, [terms], [case.rows, structure[-1]])
    else:
        (pivots,), source = call(Operation.FACTOR, [terms], [case.rows]), terms

    b = np.random.default_rng(0).normal(size=(1, case.rows * sides))
    (whole,) = call(Operation.SOLVE, [source, b], [b.size])
    (half,) = call(Operation.SOLVE_LOWER, [source, b], [b.size])
    divided = half / np.where(pivots == 0, np.inf, pivots).repeat(sides, axis=1)
    (in_halves,) = call(Operation.SOLVE_UPPER, [source, divided], [b.size])

    c = case.matrix()
    is_used = c.any(axis=1)
    for i in some(members):
        matrix = (c * terms[i] @ c.T)[np.ix_(is_used, is_used)]
        expected = np.zeros((case.rows, sides))
        expected[is_used] = np.linalg.solve(matrix, b.reshape(-1, sides)[is_used])
        case.assert_close(whole[i], expected.ravel())
        case.assert_close(in_halves[i], expected.ravel())
        case.assert_close(np.log(pivots[i, is_used].astype(float)).sum()[None], np.linalg.slogdet(matrix)[1][None])
        assert not pivots[i, ~is_used].any()


@settings(max_examples=8)
@given(cases(widths=(2, 3, 4), sizes=(SMALL,)), batches)
def test_the_conditions_of_the_rows(runner, choices, members):
    case = random_case(*choices)
    (terms,), c = random_terms(case, members, choices[-1]), case.matrix()
    _, conditions = case.call(runner, Operation.INVERT, [terms], [terms.shape[1], case.rows])
    for i in some(members):
        case.assert_close(conditions[i], (c**2 @ terms[i]) * np.diag(inverse(c, terms[i])))


@pytest.mark.parametrize("width", [0, 3])
def test_members_with_patterns_of_their_own(runner, width):
    shapes = [(1.0, 0.2), (0.3, 1.0), (1.0, 1.0), (0.15, 0.15)] * 3
    members = [random_case(SMALL, *shape, width, "float64", False, seed) for seed, shape in enumerate(shapes)]
    case = members[0]._replace(coefficients=np.ones((6 * SMALL, width)) if width else None)
    (terms,) = random_terms(case, len(members), 0)
    structure = Given.CELLS, np.stack([member.cell_rows.ravel() for member in members]), 2**20
    (results,) = case.call(runner, Operation.INVERT, [terms], [terms.shape[1]], structure=structure)
    for member, own_terms, result in zip(members, terms, results):
        case.assert_close(result, gradient(member._replace(coefficients=case.coefficients).matrix(), own_terms))


@pytest.mark.parametrize("members", [1, 19])
def test_extreme_floats_keep_their_digits(runner, members):
    """Their fill is a product of two weights over a third, which a float cannot hold on the way."""
    case = Case(np.array([[0, 1], [0, 2]], np.int32), None, 3, "float32", False)
    terms = np.ones((members, 2))
    terms[-1] = 1e-30, 1e30
    (results,) = case.call(runner, Operation.INVERT, [terms], [2])
    np.testing.assert_allclose(results * terms, 1, rtol=1e-6)


@pytest.mark.parametrize(("width", "members", "density"), [(0, 1, 1.0), (3, 1, 0.3), (0, 19, 0.3)])
def test_results_do_not_depend_on_the_threads(runner, width, members, density, monkeypatch):
    if not isinstance(runner, Sanitised):
        pytest.skip("XLA chooses its own threads")
    case = random_case(2 * LARGE if members == 1 else LARGE, 1.0, density, width, "float32", True, 0)
    (terms,) = random_terms(case, members, 0)
    results = []
    for threads in (1, 2, 7):
        monkeypatch.setattr(runner, "threads", threads)
        results.append(case.call(runner, Operation.INVERT, [terms], [terms.shape[1]])[0])
    assert np.isfinite(results[0]).all()
    assert all(np.array_equal(result, results[0]) for result in results)


WRONG_INDICES = st.one_of(st.integers(-2, 2 * SMALL), st.sampled_from([-(2**31), 2**31 - 1, 2**16, 2**30]))


@settings(max_examples=40)
@given(cases(sizes=(SMALL,)), st.sampled_from(Operation), st.sampled_from([1, 9]), st.lists(WRONG_INDICES, min_size=1))
def test_wrong_indices_are_refused_or_give_some_numbers(runner, choices, operation, members, indices):
    """Whatever happens, the next call is as right as ever. Each index is tried alone, and then they pile up."""
    case = random_case(*choices)
    given, table, entries = case.structure(runner)
    (terms,) = random_terms(case, members, 0)
    source = np.ones((1, entries)) if case.is_planned else terms
    arrays, lengths = {
        Operation.FACTOR: ([terms], [case.rows, entries] if case.is_planned else [case.rows]),
        Operation.INVERT: ([terms], [terms.shape[1]]),
    }.get(operation, ([source, np.ones((members, case.rows))], [case.rows]))
    right = case.call(runner, operation, arrays, lengths)

    random, piled = np.random.default_rng(choices[-1]), table.copy()
    for index in indices:
        alone = table.copy()
        position = int(table.size * random.random() ** 3)  # The start of a tree says the most.
        alone[0, position] = piled[0, position] = index
        for wrong in (alone, piled):
            with contextlib.suppress(RefusedError):
                case.call(runner, operation, arrays, lengths, structure=(given, wrong, entries))
    assert all(map(np.array_equal, case.call(runner, operation, arrays, lengths), right))


def test_every_change_to_the_shape_of_a_tree_is_refused(runner):
    case = random_case(SMALL, 1.0, 0.2, 0, "float64", True, 0)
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
        ({0: 5}, [(1, 6), (1, 3)], (1, 3)),
        ({1: 1}, [(1, 6), (1, 3)], (1, 3)),
        ({3: 0}, [(1, 6), (1, 3)], (1, 3)),
        ({5: 0}, [(1, 6), (1, 3)], (1, 3)),
        ({7: 3}, [(1, 6), (1, 3)], (1, 3)),
    ],
)
def test_wrong_shapes_and_options_are_refused(runner, options, shapes, result):
    def call(options, shapes, result):
        values = [options.get(i, value) for i, value in enumerate([Operation.INVERT, 0, Given.CELLS, 3, 3, 2, 9, 1])]
        arguments = [np.ones(shape, np.float32 if i else np.int32) for i, shape in enumerate(shapes)]
        return runner.call(values, arguments, [(result, np.dtype(np.float32))])

    call({}, [(1, 6), (1, 3)], (1, 3))
    with pytest.raises(RefusedError):
        call(options, shapes, result)
