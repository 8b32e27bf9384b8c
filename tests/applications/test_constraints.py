"""Optimisation with bounds, costs and groups, its stopping rules, and its derivative."""

import pickle

import cvxpy
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative

NET, B = jres.Network(GRAPH, 1), reference.boundary(GRAPH, 1)
M, RANDOM = B.shape[1], np.random.default_rng(0)
COSTS, GROUPS, FROZEN = RANDOM.uniform(0.5, 2, M), np.arange(M) % 3, np.arange(M) % 5 == 0
PAIR = np.eye(12)[0] - np.eye(12)[7]
CONSTRAINTS = {
    "everything": {
        "budget": np.array([9.0, 14, 11]),
        "bounds": (np.where(FROZEN, 0.7, 0.05), np.where(FROZEN, 0.7, 1.6)),
        "costs": COSTS,
        "groups": GROUPS,
    },
    "costs": {"budget": 5.0, "costs": COSTS},
    "free and frozen": {"budget": 5.0, "bounds": (1.0 * FROZEN, np.where(FROZEN, 1, np.inf)), "costs": 1.0 * ~FROZEN},
}
PATH = jres.Network(jres.Complex([(0, 1), (1, 2), (2, 3)]), 1)
LESMIS = jres.Network(jres.from_networkx(nx.les_miserables_graph(), weight=None), 1)


def by_cvxpy(objective, budget, bounds=(0, np.inf), costs=1.0, groups=0):
    w, b = cvxpy.Variable(M, nonneg=True), np.linalg.svd(B)[0][:, :11].T @ B
    lower, upper, costs, groups = (np.broadcast_to(x, M) for x in (*bounds, costs, groups))
    rules = [(costs * (groups == g)) @ w == total for g, total in enumerate(np.atleast_1d(budget))]
    rules += [w >= lower, w <= np.minimum(upper, 1e3)]
    if isinstance(objective, np.ndarray):
        flow = cvxpy.Variable(M)
        goal, rules = sum(map(cvxpy.quad_over_lin, flow, w)), [*rules, B @ flow == objective]
    else:
        inverse = cvxpy.Variable((11, 11), symmetric=True)
        rules.append(cvxpy.bmat([[b @ cvxpy.diag(w) @ b.T, np.eye(11)], [np.eye(11), inverse]]) >> 0)
        goal = cvxpy.max(cvxpy.diag(b.T @ inverse @ b)) if objective == "max" else 12 * cvxpy.trace(inverse)
    return cvxpy.Problem(cvxpy.Minimize(goal), rules).solve("CLARABEL")


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", CONSTRAINTS)
@pytest.mark.parametrize("objective", ["kirchhoff", "max", PAIR, jres.kirchhoff_index], ids="kmpf")
def test_matches_cvxpy(objective, name):
    options = CONSTRAINTS[name]
    best, optimum = jres.optimise_weights(NET, objective, **options), by_cvxpy(objective, **options)
    assert best.converged
    assert_relative(best.value, optimum, 1e-6)
    w, (lower, upper) = np.asarray(best.weights), options.get("bounds", (0, np.inf))
    assert ((lower <= w) & (w <= upper)).all()
    spent = np.bincount(options.get("groups", np.zeros(M, int)), options["costs"] * w)
    assert_relative(spent, np.atleast_1d(options["budget"]), 1e-12)
    if not callable(objective):
        early = jres.optimise_weights(NET, objective, **options, tolerance=0.05)
        assert early.value - early.gap <= best.value <= early.value


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 2, "bounds": (1, 2)}, "lower bounds cost already 3"),
        ({"budget": 7, "bounds": (None, 2)}, "upper bounds cost only 6"),
        ({"bounds": ([0, 2, 0], 1)}, r"\(1, 2\) has an upper bound below"),
        ({"bounds": (-1, 5)}, "negative"),
        ({"costs": [1, 0, 1]}, "costs nothing"),
        ({"costs": [1, 1]}, "wrong length"),
        ({"bounds": (0, [0, 2, 2])}, "allow_zero"),
        ({"groups": [0, 1, 1], "budget": [1, 5], "bounds": (0, 2)}, "group 1 is 5"),
        ({"groups": [0, 1, 2], "budget": [1, 5]}, "a budget each"),
    ],
)
def test_infeasible_problems_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        jres.optimise_weights(PATH, **options)


@pytest.mark.slow
def test_a_traced_infeasible_member_is_nan():
    best = jax.vmap(lambda budget: jres.optimise_weights(PATH, budget=budget, bounds=(0, 2)))(jnp.array([6.0, 7]))
    assert_relative(best.value[0], 5, 1e-9)
    assert (np.isnan(best.value).tolist(), best.converged.tolist()) == ([False, True], [True, False])


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_a_function_from_wild_weights_reaches_the_certified_optimum(x64):
    certified = jres.optimise_weights(LESMIS)
    with jax.enable_x64(x64):
        net = jres.Network(jres.from_networkx(nx.les_miserables_graph(), weight=None), 1)
        wild = net.with_weights(np.exp(6 * np.random.default_rng(0).normal(size=254)))
        best = jres.optimise_weights(wild, jres.kirchhoff_index, budget=254)
    assert best.converged
    assert_relative(best.value, float(certified.value), 1e-6 if x64 else 1e-5)


@pytest.mark.slow
def test_the_least_largest_resistance_is_fosters_mean():
    best = jres.optimise_weights(LESMIS, "max")
    assert_relative(jres.resistance(LESMIS.with_weights(best.weights)).max(), 76 / 254, 1e-6)
    assert best.value - best.gap <= 76 / 254 <= best.value


@pytest.mark.slow
def test_stopping_at_a_corner_or_too_soon_is_not_called_converged():
    with pytest.warns(jres.AccuracyWarning, match="did not converge.*max_steps"):
        assert not jres.optimise_weights(NET, max_steps=2).converged
    with pytest.warns(jres.AccuracyWarning, match="did not converge"):
        assert not jres.optimise_weights(LESMIS, lambda net: jres.resistance(net).max()).converged


@pytest.mark.slow
def test_a_loss_whose_gradient_vanishes_converges():
    best = jres.optimise_weights(PATH, lambda net: jnp.sum((net.weights - jnp.array([1.0, 2, 3])) ** 2), budget=6)
    assert best.converged
    assert_relative(best.weights, [1, 2, 3], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_a_fit_stops_once_it_fits(x64):
    with jax.enable_x64(x64):
        net = jres.Network(jres.from_networkx(nx.karate_club_graph(), weight=None), 1)
        best = jres.fit_weights(net, jres.resistance(net.with_weights(reference.spread_weights(78, 1, 0))))
    assert best.converged
    assert best.steps < 250
    assert best.value < 1e-11


@pytest.mark.slow
def test_the_result_is_a_plain_record():
    best = jres.optimise_weights(PATH)
    weights, value, gap, support, steps, history, converged = best
    assert converged
    assert (weights.shape, support.shape, history.shape) == ((3,), (3,), (2000,))
    assert gap < value == history[steps]
    for copy in (jax.tree.map(np.asarray, best), best._replace(steps=0), pickle.loads(pickle.dumps(best))):
        assert copy.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform", [lambda f: f, pytest.param(jax.jit, marks=pytest.mark.slow)], ids=["eager", "jit"]
)
def test_the_value_on_a_path_has_its_closed_derivative(transform):
    def closed(budget, costs):
        return jnp.sqrt(jnp.array([3.0, 4, 3]) * costs).sum() ** 2 / budget

    def optimised(budget, costs):
        return jres.optimise_weights(PATH, budget=budget, costs=costs, tolerance=1e-10).value

    arguments = 2.0, jnp.array([1.0, 2, 5])
    for actual, expected in zip(
        transform(jax.grad(optimised, (0, 1)))(*arguments), jax.grad(closed, (0, 1))(*arguments)
    ):
        assert_relative(actual, expected, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["kirchhoff", "max", "cycle", "function"])
@pytest.mark.enough("max", "function")
def test_the_derivative_matches_differences(objective):
    options, direction = CONSTRAINTS["everything"], np.random.default_rng(1).uniform(0, 1, M)

    def optimised(t):
        goals = {"cycle": (1 + t) * PAIR, "function": lambda net: (1 + t) * jres.kirchhoff_index(net)}
        moved = {"budget": options["budget"] + t, "costs": COSTS + t * direction, "groups": GROUPS}
        bounds = tuple(bound + t * direction / 9 for bound in options["bounds"])
        return jres.optimise_weights(NET, goals.get(objective, objective), **moved, bounds=bounds, tolerance=1e-9).value

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(optimised)))(jnp.array([-1e-3, 0, 1e-3]))
    assert_relative(slopes[1], (values[2] - values[0]) / 2e-3, 1e-4)


@pytest.mark.slow
def test_other_derivatives_are_nan_and_never_zero():
    assert np.isnan(jax.grad(lambda budget: jres.optimise_weights(PATH, "max", budget=budget).weights[0])(2.0))
    assert np.isnan(jax.grad(jax.grad(lambda budget: jres.optimise_weights(PATH, budget=budget).weights[0]))(2.0))
    assert np.isnan(jax.grad(jax.grad(lambda budget: jres.optimise_weights(PATH, budget=budget).value))(2.0))


@pytest.mark.slow
def test_zero_weights_can_grow_or_stay_frozen():
    net = jres.Network(jres.complete_complex(3), 1, allow_zero=True).with_weights([1.0, 0, 0])
    best = jres.optimise_weights(net, budget=2, bounds=(0, [9, 9, 0]))
    assert_close(best.weights, [1, 1, 0], 1e-6)
    assert_relative(best.value, 4, 1e-9)


@pytest.mark.slow
def test_entries_that_share_an_edge():
    net = jres.Network.from_edges([0, 1, 1, 2, 2], [1, 0, 2, 1, 2], num_nodes=3, both_directions=True)
    for objective, optimum in (("kirchhoff", 4), ("max", 1)):
        best = jres.optimise_weights(net.with_weights([1, 2, 3, 4, 5]), objective, budget=4)
        assert best.value - best.gap <= optimum <= best.value * (1 + 1e-12) <= optimum * (1 + 2e-6)


@pytest.mark.slow
def test_the_same_optimiser_compiles_nothing(lenient):
    traces = []

    def objective(net):
        traces.append(None)
        return jres.kirchhoff_index(net)

    def traced_by(optimiser):
        traces.clear()
        best = jres.optimise_weights(PATH, objective, optimiser=optimiser, tolerance=1e-4)
        return len(traces), int(best.steps)

    adam = optax.adam(0.05)
    first, again, other = traced_by(adam), traced_by(adam), traced_by(optax.adam(0.002))
    assert again[0] < min(first[0], other[0])
    assert first[1] == again[1] != other[1]
