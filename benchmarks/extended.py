"""Resistances of a large graph in extended precision, one vertex at a time in plain NumPy."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

STEP = np.longdouble("1e-60")
AVAILABLE = np.finfo(np.longdouble).eps < 1e-18


def resistances_and_derivative(edges, weights, direction):
    """r and its derivative along a direction in the weights, by a complex step. Vertices count from 0."""
    r = _resistances(np.asarray(edges), weights.astype(np.longdouble) + 1j * (STEP * direction))
    return r.real, r.imag / STEP


def _resistances(edges, weights):
    n = edges.max() + 1
    pattern = sp.csc_array((np.ones(2 * len(edges)), np.vstack([edges, edges[:, ::-1]]).T), shape=(n, n))
    dominant = sp.csc_array(sp.diags_array(pattern.sum(axis=0) + 1) - pattern)
    turn = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c
    first, second = np.sort(turn[edges], axis=1).T
    own = np.split(np.argsort(first, kind="stable"), np.cumsum(np.bincount(first, minlength=n))[:-1])

    # Up: a vertex's front is itself and its later neighbours. It hands their conductances to the first of them.
    handed, stars, children = [[] for _ in range(n)], [], np.zeros(n, int)
    for k in range(n):
        front = np.unique(np.concatenate([[k], second[own[k]], *(vertices for vertices, _ in handed[k])]))
        links = np.zeros((len(front),) * 2, weights.dtype)
        links[0, np.searchsorted(front, second[own[k]])] = weights[own[k]]
        for vertices, block in handed[k]:
            where = np.searchsorted(front, vertices)
            links[np.ix_(where, where)] += block
        handed[k], star = None, links[0, 1:].copy()
        stars.append((front, star))
        if len(star):
            handed[front[1]].append((front[1:], links[1:, 1:] + np.outer(star, star / star.sum())))
            children[front[1]] += 1

    result, known = np.empty_like(weights), {}
    for k in reversed(range(n)):
        front, star = stars[k]
        between = np.zeros((len(front),) * 2, weights.dtype)
        if len(star):
            parent, shares = front[1], star / star.sum()
            where = np.searchsorted(stars[parent][0], front[1:])
            between[1:, 1:] = known[parent][np.ix_(where, where)]
            t = between[1:, 1:] @ shares
            between[0, 1:] = between[1:, 0] = 1 / star.sum() + t - t @ shares / 2
            result[own[k]] = between[0, np.searchsorted(front, second[own[k]])]
            children[parent] -= 1
            if not children[parent]:
                del known[parent]
        if children[k]:
            known[k] = between
    return result
