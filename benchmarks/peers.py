"""What users write without jres, as one member's loss. Each recipe has a loader, which pads sorted buckets.

`pinv` takes the pseudoinverse of B W Bᵀ. `inv` is the expert's recipe: it finds a row basis once, on the host, and then
inverts the Gram matrix of those rows in the weights' precision. Both assemble by scatter and read r by gather.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg

BUCKET = 128


class Tables(NamedTuple):
    """One boundary matrix, or a padded bucket of them."""

    rows: np.ndarray
    signs: np.ndarray
    """Both have an entry for each face of each simplex. The sign is 0 for padding, and for a row that was dropped."""
    is_padding: np.ndarray
    """For each row of the matrix, 1 if it is padding."""


def tables_of(b, basis):
    """From a sparse boundary matrix. With `basis`, only independent rows are kept."""
    n, m = b.shape
    rows, signs = b.indices.reshape(m, -1), b.data.reshape(m, -1)
    if basis:
        triangle, order = scipy.linalg.qr(b.toarray().T, mode="r", pivoting=True)
        n = int(np.sum(np.abs(np.diag(triangle)) > 1e-9))
        position = np.argsort(order)[rows]
        rows, signs = np.where(position < n, position, 0), np.where(position < n, signs, 0)
    return Tables(rows.astype(np.int32), signs.astype(np.int8), np.zeros(n, np.int8))


def buckets(matrices, basis):
    """For each bucket, the positions of its members in the data and their tables. Empty members are left out."""
    members = {i: tables_of(b, basis) for i, b in enumerate(matrices) if b.shape[1]}
    order = sorted(members, key=lambda i: (len(members[i].is_padding), len(members[i].rows)))
    for start in range(0, len(order), BUCKET):
        indices = order[start : start + BUCKET]
        fields = zip(*(members[i] for i in indices))
        yield np.array(indices), Tables(*(_stacked(field, fill) for field, fill in zip(fields, (0, 0, 1))))


def _stacked(arrays, fill):
    length = max(map(len, arrays))
    stacked = np.full((len(arrays), length, *arrays[0].shape[1:]), fill, arrays[0].dtype)
    for row, array in zip(stacked, arrays):
        row[: len(array)] = array
    return jnp.asarray(stacked)


def _entries_and_products(w, tables):
    rows, signs, _ = tables
    return (rows[:, :, None], rows[:, None, :]), (signs[:, :, None] * signs[:, None, :]).astype(w.dtype)


def inverse(invert, w, tables):
    entries, products = _entries_and_products(w, tables)
    return invert(jnp.diag(jnp.asarray(tables.is_padding, w.dtype)).at[entries].add(w[:, None, None] * products))


def resistance(invert, w, tables):
    entries, products = _entries_and_products(w, tables)
    return jnp.sum(inverse(invert, w, tables)[entries] * products, axis=(1, 2))


def by_pinv(w, tables):
    return resistance(lambda matrix: jnp.linalg.pinv(matrix, hermitian=True), w, tables)


def by_inv(w, tables):
    return resistance(jnp.linalg.inv, w, tables)


RECIPES = {"pinv": by_pinv, "inv": by_inv}


def in_extended_precision(w, b):
    """The reference: `inv` by Gaussian elimination in long doubles, which on x86 have 64 bits of mantissa."""
    rows, signs, is_padding = tables_of(b, basis=True)
    c = np.zeros((len(is_padding), len(w)), np.longdouble)
    np.add.at(c, (rows, np.arange(len(w))[:, None]), signs)
    matrix, rest, r = c * w @ c.T, c, 0
    for k in range(len(c)):
        r = r + rest[k] ** 2 / matrix[k, k]
        multiples = matrix[:, k, None] / matrix[k, k]
        matrix, rest = matrix - multiples * matrix[k], rest - multiples * rest[k]
    return r.astype(float)
