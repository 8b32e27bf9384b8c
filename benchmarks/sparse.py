"""Sparse() beside CHOLMOD's selected inverse. Each side of each row starts in a new process."""

import jax
import jax.numpy as jnp
import numpy as np

import jres
from jres._complex import skeleton_of

from . import inputs
from .harness import (
    compiled,
    in_new_process,
    installed,
    median_seconds,
    once,
    peak_gigabytes,
    row,
    seconds,
    table,
    times,
)

CASES = [
    ("power", 1, "1×"),
    ("PGP", 1, "1×"),
    ("4elt", 1, ""),
    ("bunny", 1, "6×"),
    ("grid 300²", 1, "6×"),
    ("grid 30³", 1, "20×"),
    ("grid 1000²", 1, "10×"),
]
VOLUMES = [("tetrahedra", 2, "1×"), ("tetrahedra", 3, "")]


def measure_jres(K, p, gradient=True):
    net, plan = once(lambda: jres.Network(K, p, solver=jres.Sparse()))
    forward, compile_time = compiled(jres.resistance, net)
    r, first_run = once(forward, net)
    fresh = inputs.weight_source(len(r))
    result = {"plan": plan, "compile": compile_time, "first": plan + compile_time + first_run, "simplices": len(r)}
    result |= {"time": median_seconds(forward, lambda: net.with_weights(fresh())), "memory": peak_gigabytes()}
    result |= {"foster": abs(float(r.sum()) / net.rank - 1), "r": np.asarray(r)}
    if gradient:
        loss = jax.value_and_grad(lambda w, net: jnp.sum(jres.resistance(net.with_weights(w)) ** 2))
        backward = compiled(loss, net.weights, net)[0]
        result["gradient"] = median_seconds(lambda w: backward(w, net), lambda: jnp.asarray(fresh()))
    return result


def measure_cholmod(K, p):
    """On the matrix that jres grounds, with fresh values each call, since sparsax caches factors."""
    import sparsax

    b, fresh = inputs.boundary(K, p)[skeleton_of(K).basis(p).rows], inputs.weight_source(len(K.weights(p)))
    with jax.default_device(jax.devices("cpu")[0]):
        unit = (b @ b.T).tocoo()
        rows, columns = (jnp.asarray(index, jnp.int32) for index in unit.coords)
        selected_inverse = jax.jit(lambda values: sparsax.selinv(rows, columns, values, b.shape[0]))
        unit.data, first = once(selected_inverse, unit.data)
        time = median_seconds(selected_inverse, lambda: jnp.asarray((b * fresh() @ b.T).tocoo().data))
    return {"first": first, "time": time, "memory": peak_gigabytes(), "r": (b * (unit.tocsr() @ b)).sum(axis=0)}


def run(side, name, p):
    return side(inputs.load(name), p)


def main(cases=CASES):
    if not installed("sparsax"):
        return
    table(
        "Beside CHOLMOD",
        "work",
        "simplices",
        "CHOLMOD",
        "`Sparse()`",
        "faster",
        "target",
        "with gradient",
        "Foster's error",
    )
    setups = []
    for name, p, target in (case for case in cases if inputs.available(case[0])):
        ours, theirs = (in_new_process(run, side, name, p) for side in (measure_jres, measure_cholmod))
        np.testing.assert_allclose(ours["r"], theirs["r"], rtol=1e-7)
        label = f"{name}, p = {p}" if p > 1 else name
        cells = seconds(theirs["time"]), seconds(ours["time"]), times(theirs["time"] / ours["time"]), target
        row(label, f"{ours['simplices']:,}", *cells, times(ours["gradient"] / ours["time"]), f"{ours['foster']:.0e}")
        cells = *(seconds(ours[key]) for key in ("plan", "compile", "first")), seconds(theirs["first"])
        setups.append((label, *cells, times(ours["first"] / theirs["first"]), f"{ours['memory']:.1f} GB"))
    table("The first result", "work", "plan", "compile", "first result", "CHOLMOD's first call", "ratio", "peak memory")
    for cells in setups:
        row(*cells)
