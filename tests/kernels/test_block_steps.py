"""The CUDA kernel's steps on real threads under the sanitisers, beside exact arithmetic."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csgraph

import jres
from tests import exact, reference
from tests.kernels.runners import SOURCES
from tests.reference import assert_close, assert_relative

pytestmark = pytest.mark.sanitised
INVERT, TANGENT, LOG_PIVOTS, COMPONENTS = range(4)
SEEDS = st.integers(0, 10**6)


@pytest.fixture(scope="module", params=["address,undefined", "thread"])
def program(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("team") / request.param
    flags = f"-std=c++20 -O0 -pthread -fsanitize={request.param} -fno-sanitize-recover=all"
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    subprocess.run(
        [*compiler, *flags.split(), "-I", SOURCES, Path(__file__).with_name("team.cc"), "-o", path], check=True
    )
    return path


def run(program, operation, rows, coefficients, arrays, blocks, order, skipped=-1):
    """For one member. The results are end to end."""
    is_ldl, dtype = coefficients is not None, np.dtype(np.int32) if operation == COMPONENTS else arrays[0].dtype
    arguments = [rows.astype(np.int32), *([coefficients.astype(arrays[0].dtype)] if is_ldl else []), *arrays]
    lengths = [len(rows) if operation <= TANGENT else blocks * order] + [blocks * order] * (
        is_ldl and operation == INVERT
    )
    pieces = [np.array([skipped, operation, is_ldl, blocks, order, rows.shape[1], len(arguments), len(lengths)])]
    for argument in arguments:
        pieces += [np.array([1, argument.size, argument.itemsize]), argument]
    pieces += [np.array([1, length, dtype.itemsize]) for length in lengths]
    request, environment = (
        b"".join(piece.tobytes() for piece in pieces),
        os.environ | {"TSAN_OPTIONS": "halt_on_error=1"},
    )
    done = subprocess.run([program], input=request, capture_output=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr.decode()[:2000])
    return np.frombuffer(done.stdout, dtype)


def exact_results(columns, w, direction):
    """r and its derivative."""
    b, w = exact.fractions(columns), exact.fractions(w.astype(float))
    form = b.T @ exact.pinv(b * w @ b.T) @ b
    return np.diag(form).astype(float), -((form * form) @ exact.fractions(direction.astype(float))).astype(float)


@settings(max_examples=6)
@given(SEEDS, st.sampled_from([(np.float32, 1e-5), (np.float64, 1e-13)]))
def test_graphs_with_zeros_padding_and_parallel_edges(program, seed, precision):
    (dtype, tolerance), random = precision, np.random.default_rng(seed)
    ends = random.integers(6, size=(18, 2)) + 7 * random.integers(2, size=(18, 1))  # two blocks of 7, with loops
    w = (reference.spread_weights(18, 20, seed) * (random.random(18) > 0.2) * 1e8).astype(dtype)
    rows = np.vstack([ends, [[14, 14], [-1, 99]]])
    terms = np.append(w, [1, 1]).astype(dtype)

    graph = sp.coo_array((w[w > 0], ends[w > 0].T), (14, 14))
    _, component = csgraph.connected_components(graph, directed=False)
    least = np.array([np.flatnonzero(component == label)[0] for label in component])
    np.testing.assert_array_equal(run(program, COMPONENTS, rows, None, [terms], 2, 7), least)

    columns = np.eye(14)[:, ends[:, 0]] - np.eye(14)[:, ends[:, 1]]
    direction = (w * random.normal(size=18)).astype(dtype)
    r, slope = exact_results(columns, w, direction)
    is_joined = np.append(least[ends[:, 0]] == least[ends[:, 1]], [True, True])
    r, slope = np.append(r, [0, 0])[is_joined], np.append(slope, [0, 0])[is_joined]
    assert_relative(run(program, INVERT, rows, None, [terms], 2, 7)[is_joined], r, tolerance)
    tangent = run(program, TANGENT, rows, None, [terms, np.append(direction, [1, 1]).astype(dtype)], 2, 7)
    assert (np.abs(tangent[is_joined] - slope) <= 10 * tolerance * r).all()


def test_the_pivots_of_a_graph_count_its_trees(program):
    ends = jres.complete_complex(7).simplices(1)
    logarithms = run(program, LOG_PIVOTS, ends, None, [np.full(21, 3.0)], 1, 9)
    assert_relative(logarithms.sum(), np.log(7**5 * 3**6), 1e-14)


@settings(max_examples=4)
@given(SEEDS)
def test_any_matrix_of_full_rank(program, seed):
    random = np.random.default_rng(seed)
    rows = np.vstack([np.column_stack([np.arange(6), np.full((6, 2), 8)]), random.integers(6, size=(9, 3))])
    coefficients = random.choice([-2.0, -1, 1, 3], rows.shape)
    columns = np.zeros((9, 15))
    np.add.at(columns, (rows, np.arange(15)[:, None]), coefficients)
    columns, w, direction = columns[:6], reference.spread_weights(15, 2, seed), random.normal(size=15)
    r, slope = exact_results(columns, w, direction)
    gram = columns * w @ columns.T

    found, conditions = np.split(run(program, INVERT, rows, coefficients, [w], 1, 8), [15])
    assert_close(found, r, 1e-11)
    assert_close(conditions, np.append(np.diag(gram) * np.diag(np.linalg.inv(gram)), [0, 0]), 1e-10)
    assert_close(run(program, TANGENT, rows, coefficients, [w, direction], 1, 8), slope, 1e-10)
    assert_close(run(program, LOG_PIVOTS, rows, coefficients, [w], 1, 8).sum(), np.linalg.slogdet(gram)[1], 1e-11)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(range(4)), st.booleans())
def test_no_index_or_weight_leaves_an_array(program, seed, operation, is_ldl):
    random = np.random.default_rng(seed)
    rows = random.choice([*range(10), -1, -(2**31), 2**31 - 1], (20, 2 + is_ldl))
    terms = random.choice([1, 2, 0, -1, 3e38, 1e-45, np.inf, np.nan], 20).astype(np.float32)
    arrays = [terms] * (1 + (operation == TANGENT))
    results = run(program, operation, rows, np.ones(rows.shape) if is_ldl else None, arrays, 2, 5)
    assert operation != COMPONENTS or ((results >= 0) & (results < 10)).all()
    assert len(results) >= 10


@pytest.mark.parametrize("skipped", [1, 2, 3, 5, 8, 9, 24, 25, 26])
def test_a_missing_barrier_is_caught(program, skipped):
    """These are barriers of the assembly, of both steps forwards, and of all three backwards."""
    if program.name != "thread":
        pytest.skip("only the thread sanitiser sees races")
    arguments = INVERT, jres.complete_complex(5).simplices(1), None, [np.ones(10)], 1, 5
    assert_relative(run(program, *arguments), np.full(10, 2 / 5), 1e-14)
    with pytest.raises(RuntimeError, match="data race"):
        run(program, *arguments, skipped=skipped)
