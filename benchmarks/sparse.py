"""Sparse plans beside sparsax's selected inverse, and beside CHOLMOD's factorisation alone."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

import jres
from jres._complex import skeleton_of

from . import inputs
from .harness import (
    compiled,
    in_new_process,
    in_turn,
    installed,
    once,
    peak_gigabytes,
    row,
    seconds,
    table,
    times,
)

CASES = [(name, 1) for name in ("power", "PGP", "4elt", "bunny", "grid 300²", "grid 30³")]
CASES += [(name, 2) for name in ("hep-th", "PGP", "Rips")]


def grounded(K, p):
    return inputs.boundary(K, p)[skeleton_of(K).basis(p).rows]


def by_cholmod(K, p):
    """The supernodal factorisation, after its analysis."""
    from sksparse.cholmod import analyze

    b, fresh = grounded(K, p), inputs.weight_source(len(K.weights(p)))
    factor = analyze(sp.csc_matrix(b @ b.T), mode="supernodal")
    return factor.cholesky_inplace, lambda: sp.csc_matrix(b * fresh() @ b.T)


def measure_jres(K, p, gradient=True):
    """The first result is in float64, as sparsax's is."""
    net, plan = once(lambda: jres.Network(K, p))
    forward, compile_time = compiled(jres.resistance, net)
    r, first_run = once(forward, net)
    result = {"plan": plan, "compile": compile_time, "first": plan + compile_time + first_run, "r": np.asarray(r)}
    result |= {"memory": peak_gigabytes(), "foster": abs(float(r.sum()) / net.rank - 1)}
    fresh = inputs.weight_source(len(r))
    sides = {"float64": (forward, lambda: net.with_weights(fresh()))}
    if gradient:
        narrow = compiled(jres.resistance, net.with_weights(fresh().astype(np.float32)))[0]
        sides["float32"] = narrow, lambda: net.with_weights(fresh().astype(np.float32))
        if installed("sksparse"):  # OpenBLAS's threads spin after a call, and would slow the next side
            sides |= {"cholmod": by_cholmod(K, p), "pause": (time.sleep, lambda: 0.15)}
    result |= zip(sides, in_turn(*sides.values(), least=5, patience=np.inf))
    if gradient:
        loss = jax.value_and_grad(lambda w, net: jnp.sum(jres.resistance(net.with_weights(w)) ** 2))
        backward = compiled(loss, net.weights, net)[0]
        value, both = in_turn(sides["float64"], (lambda w: backward(w, net), lambda: jnp.asarray(fresh())), budget=1)
        result["with gradient"] = both / value
    return result


def measure_sparsax(K, p):
    """On the matrix that jres grounds, with fresh values each call, since sparsax caches factors."""
    import sparsax

    b, fresh = grounded(K, p), inputs.weight_source(len(K.weights(p)))
    with jax.default_device(jax.devices("cpu")[0]):
        unit = (b @ b.T).tocoo()
        rows, columns = (jnp.asarray(index, jnp.int32) for index in unit.coords)
        selected_inverse = jax.jit(lambda values: sparsax.selinv(rows, columns, values, b.shape[0]))
        unit.data, first = once(selected_inverse, unit.data)
        side = selected_inverse, lambda: jnp.asarray((b * fresh() @ b.T).tocoo().data)
        run = first if first > 10 else in_turn(side, budget=1)[0]
    return {"first": first, "float64": run, "memory": peak_gigabytes(), "r": (b * (unit.tocsr() @ b)).sum(axis=0)}


def run(side, name, p):
    return side(inputs.load(name) if p == 1 else inputs.triangles(name), p)


def main(cases=CASES, peer=True):
    peer, setups = peer and installed("sparsax"), []
    headings = "jres, float32", "float64", "with gradient", "sparsax", "jres is faster", "CHOLMOD", "jres takes"
    table("All resistances", "work", "simplices", *headings)
    for name, p in (case for case in cases if inputs.available(case[0])):
        ours, theirs = (
            in_new_process(run, measure_jres, name, p),
            peer and in_new_process(run, measure_sparsax, name, p),
        )
        assert ours["foster"] < 1e-12
        assert not theirs or np.allclose(ours["r"], theirs["r"], rtol=1e-7, atol=0)
        label, wide, limit = f"{name}, p = {p}" if p > 1 else name, ours["float64"], ours.get("cholmod")
        cells = [f"{len(ours['r']):,}", seconds(ours["float32"]), seconds(wide), times(ours["with gradient"])]
        cells += [seconds(theirs["float64"]), times(theirs["float64"] / wide)] if theirs else ["", ""]
        cells += [seconds(limit), f"{times(ours['float32'] / limit)}, {times(wide / limit)}"] if limit else ["", ""]
        row(label, *cells)
        first = [seconds(theirs["first"]), times(ours["first"] / theirs["first"])] if theirs else ["", ""]
        setups.append(
            (label, *(seconds(ours[key]) for key in ("plan", "compile", "first")), *first, f"{ours['memory']:.1f} GB")
        )
    table("The first result", "work", "plan", "compile", "first result", "sparsax's", "ratio", "peak memory")
    for cells in setups:
        row(*cells)
