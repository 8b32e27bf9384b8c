"""Weighted simplicial complexes."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from ._arrays import as_real, as_weights, is_traced, to_device
from ._topology.labels import Ragged, Simplices, flatten
from ._topology.skeleton import Location, Skeleton


class Complex(eqx.Module):
    """The closure of some simplices, with a positive weight (conductance) on each face.

    The p-simplices are sorted lexicographically and oriented by increasing label. That is the order of
    every array in jres.

    Args:
        simplices: tuples of labels (int, str or tuple), or an array with one simplex a row.
        weights: one for each given simplex, or a mapping from simplex to weight. Other faces weigh 1.
            A simplex that is given twice counts once, and must have the same weight both times.
        max_dim: keep only the faces up to this dimension. Larger simplices are never expanded in full,
            and their weights go with them.

    Cost: a sort of the faces in each degree.
    """

    _skeleton: Skeleton = eqx.field(static=True)
    _weights: tuple[Float[Array, " _"], ...]

    def __init__(
        self,
        simplices: Simplices,
        weights: ArrayLike | Sequence[float] | Mapping[Any, float] | None = None,
        *,
        max_dim: int | None = None,
    ) -> None:
        if max_dim is not None and (not isinstance(max_dim, Integral) or max_dim < 0):
            raise ValueError(f"max_dim must be a non-negative integer or None, not {max_dim!r}.")
        given = flatten(simplices)
        self._skeleton = skeleton = Skeleton(given, max_dim)
        degrees = range(skeleton.dim + 1)
        if weights is None:
            self._weights = to_device(tuple(np.ones(skeleton.count(p)) for p in degrees))
        elif isinstance(weights, Mapping):
            self._weights = _place_weights(skeleton, _flatten_keys(weights), list(weights.values()))
        else:
            self._weights = _place_weights(skeleton, given, weights)

    @property
    def dim(self) -> int:
        """The largest degree with a simplex; -1 for the empty complex."""
        return self._skeleton.dim

    def simplices(self, p: int) -> Shaped[np.ndarray, "n_p p+1"]:
        """The p-simplices, one row of labels each: int64 for integer labels, and objects otherwise."""
        return self._skeleton.labels.sorted[self._skeleton.vertices(self._skeleton.checked_degree(p))]

    def betti(self, p: int, *, reduced: bool = False) -> int:
        """β_p = n_p − rank B_p − rank B_{p+1} over the reals, by exact elimination. `reduced` lowers β_0 by 1."""
        skeleton, p = self._skeleton, self._skeleton.checked_degree(p)
        augmentation = int(reduced and p == 0 and self.dim >= 0)
        return skeleton.count(p) - skeleton.rank(p) - skeleton.rank(p + 1) - augmentation

    def index(self, simplices: Simplices) -> Int[np.ndarray, " k"]:
        """The position of each simplex within its degree, whatever the order of its vertices."""
        return _locate(self._skeleton, flatten(simplices, any_label=True)).position

    def chain(self, coefficients: Mapping[Any, ArrayLike]) -> Float[Array, " n_p"]:
        """The vector of a chain or cochain: `{(1, 0): 1.0}` is minus the edge (0, 1)."""
        degree, position, sign = _locate(self._skeleton, _flatten_keys(coefficients))
        if len(degrees := sorted(set(degree.tolist()))) != 1:
            raise ValueError(f"A chain needs simplices of exactly one degree, but these have degrees {degrees}.")
        values = as_real(list(coefficients.values()), "Coefficients")
        return (
            jnp.zeros(self._skeleton.count(degrees[0]), values.dtype)
            .at[position]
            .add(sign.astype(values.dtype) * values)
        )

    def weights(self, p: int) -> Float[Array, " n_p"]:
        """The weights of the p-simplices."""
        return weights_of(self, self._skeleton.checked_degree(p))

    def with_weights(self, p: int, weights: ArrayLike | Sequence[float]) -> "Complex":
        """A copy with other weights, possibly traced, in degree p."""
        skeleton = self._skeleton
        checked = as_weights(weights, (skeleton.count(skeleton.checked_degree(p)),), lambda i: skeleton.name(p, i))
        return eqx.tree_at(lambda K: K._weights[p], self, checked) if p <= self.dim else self

    def __repr__(self) -> str:
        return f"Complex(dim={self.dim}, simplices={[self._skeleton.count(p) for p in range(self.dim + 1)]})"


def skeleton_of(K: Complex) -> Skeleton:
    """The complex without its weights. It is a function, so that it stays out of the public class."""
    if not isinstance(K, Complex):
        raise TypeError(f"Expected a Complex, not a {type(K).__name__}. Build one with jres.Complex.")
    return K._skeleton


def weights_of(K: Complex, p: int) -> Float[Array, " n_p"]:
    """The weights of any degree; there are none below 0 and above the top."""
    if 0 <= p <= K.dim:
        return K._weights[p]
    return to_device(np.zeros(0, K._weights[-1].dtype if K._weights else float))


def with_listed_weights(K: Complex, listed: Ragged, weights: ArrayLike) -> Complex:
    """A copy in which the listed simplices have these weights, and all others weigh 1."""
    return eqx.tree_at(lambda K: K._weights, K, _place_weights(K._skeleton, listed, weights))


def _flatten_keys(mapping: Mapping[Any, Any]) -> Ragged:
    simplices: list[Any] = [(key,) if np.isscalar(key) else key for key in mapping]
    return flatten(simplices, any_label=True)


def _locate(skeleton: Skeleton, listed: Ragged, *, skip_cut: bool = False) -> Location:
    location = skeleton.locate(listed)
    absent = location.position < 0
    if skip_cut and skeleton.is_cut:
        absent &= location.degree <= skeleton.dim
    if absent.any():
        raise ValueError(f"The simplex {listed.simplex(int(absent.argmax()))} is not in the complex.")
    return location


def _place_weights(skeleton: Skeleton, listed: Ragged, values: Any) -> tuple[Float[Array, " _"], ...]:
    """The weights of every degree, from those of the listed simplices."""
    weights = as_weights(values, listed.sizes.shape, listed.simplex)
    degree, position, _ = _locate(skeleton, listed, skip_cut=True)
    traced = is_traced(weights)
    xp = jnp if traced else np
    padded = xp.concatenate([xp.asarray(weights), xp.ones(1, weights.dtype)])
    placed = []
    for p in range(skeleton.dim + 1):
        which = np.flatnonzero(degree == p)
        source = np.full(skeleton.count(p), len(weights))
        source[position[which]] = which
        clash = padded[source[position[which]]] != padded[which]
        if traced:
            placed.append(jnp.asarray(padded[source]).at[position[which]].add(jnp.where(clash, jnp.nan, 0)))
        elif clash.any():
            raise ValueError(
                f"The simplex {listed.simplex(which[clash.argmax()])} is given twice, with different weights. "
                "List it once; conductances in parallel add."
            )
        else:
            placed.append(to_device(padded[source], like=weights))
    return tuple(placed)
