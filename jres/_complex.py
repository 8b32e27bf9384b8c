"""Weighted simplicial complexes."""

import functools
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, ParamSpec, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from ._arrays import Values, as_real, as_weights, is_half_precision, is_traced, to_device
from ._linalg.host import AnyArray, evaluate, namespace, sums_at
from ._linalg.validity import is_valid, nan_unless, substitute
from ._topology.closure import Table
from ._topology.labels import Labels, Ragged, Simplices, flatten
from ._topology.skeleton import Location, Skeleton

Count = int | np.integer
Number = float | int | np.floating | np.integer
Weighted = tuple[Table, Float[np.ndarray, " _"] | None]
"""Simplices of one size, with or without weights."""

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_TRACER_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def traced_error(what: str) -> ValueError:
    return ValueError(
        f"{what} needs concrete input, but got a traced value. Call it outside jit, vmap and grad. For a graph that "
        "is chosen inside them use Network.from_edges or Network.from_adjacency; for traced weights, with_weights."
    )


def on_host(function: Callable[_Arguments, _Result], name: str | None = None) -> Callable[_Arguments, _Result]:
    """Mark a function that reads its arguments' values, so that a tracer gets an error that names the cure."""

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if any(isinstance(value, jax.core.Tracer) for value in (*arguments, *options.values())):
            raise traced_error(name or function.__name__)
        try:
            return function(*arguments, **options)
        except _TRACER_ERRORS:  # one inside a list or another library's object
            raise traced_error(name or function.__name__) from None

    return checked


_flatten = on_host(flatten, "A list of simplices")


class Complex(eqx.Module):
    """The closure of some simplices, with a positive weight (conductance) on each face.

    The p-simplices are sorted lexicographically and oriented by increasing label. That is the order of
    every array in jres. A complex is a pytree whose leaves are its weights. Building it costs a sort of the
    faces in each degree.

    Args:
        simplices: tuples of labels (int, str or tuple), or an array with one simplex a row.
        weights: one for each given simplex, or a mapping from simplex to weight. Other faces weigh 1.
            A simplex that is given twice counts once, and must have the same weight both times. They may be traced.
        max_dim: keep only the faces up to this dimension. Larger simplices are never expanded in full,
            and their weights go with them.

    Raises:
        ValueError: a simplex is empty, traced or has a repeated vertex; a weight is not positive and finite; or the
            closure is past the limit on its size.

    Examples:
        >>> import jres
        >>> K = jres.Complex([("a", "b", "c"), ("d", "c")], [1.0, 4.0])
        >>> K
        Complex(dim=2, simplices=[4, 4, 1])
        >>> K.simplices(1).tolist()
        [['a', 'b'], ['a', 'c'], ['b', 'c'], ['c', 'd']]
        >>> K.weights(1).tolist()
        [1.0, 1.0, 1.0, 4.0]
    """

    _skeleton: Skeleton = eqx.field(static=True)
    _weights: tuple[Float[Array, " _"], ...]

    def __init__(
        self,
        simplices: Simplices,
        weights: Values | Mapping[Any, Any] | None = None,
        *,
        max_dim: int | None = None,
    ) -> None:
        given = _flatten(simplices)
        self._skeleton = skeleton = Skeleton(given, checked_max_dim(max_dim))
        if weights is None:
            self._weights = to_device(tuple(np.ones(skeleton.count(p)) for p in range(skeleton.dim + 1)))
        elif isinstance(weights, Mapping):
            self._weights = _place_weights(skeleton, _flatten_keys(weights), list(weights.values()))
        else:
            self._weights = _place_weights(skeleton, given, weights)

    @property
    def dim(self) -> int:
        """The largest degree with a simplex; -1 for the empty complex."""
        return self._skeleton.dim

    def simplices(self, p: int) -> Shaped[np.ndarray, "n_p size"]:
        """The p-simplices, in the order of every array.

        Args:
            p: the degree.

        Returns:
            One row of p + 1 labels a simplex: int64 for integer labels, and objects otherwise.

        Raises:
            ValueError: p is out of range.
        """
        return self._skeleton.labels.sorted[self._skeleton.vertices(self._skeleton.checked_degree(p))]

    def betti(self, p: int, *, reduced: bool = False) -> int:
        """The Betti number over the reals. It costs an exact elimination in two degrees, which is kept.

        Args:
            p: the degree.
            reduced: lower β_0 by 1.

        Returns:
            β_p = n_p − rank B_p − rank B_{p+1}.

        Raises:
            ValueError: p is out of range.
        """
        skeleton, p = self._skeleton, self._skeleton.checked_degree(p)
        augmentation = int(reduced and p == 0 and self.dim >= 0)
        return skeleton.count(p) - skeleton.rank(p) - skeleton.rank(p + 1) - augmentation

    def index(self, simplices: Simplices) -> Int[np.ndarray, " k"]:
        """Where simplices stand in the arrays of their degree. Each costs a binary search.

        Args:
            simplices: tuples of labels in any order, or an array with one simplex a row.

        Returns:
            One position a simplex.

        Raises:
            ValueError: one is not in the complex. A self-loop never is; see `gather`.
        """
        return _locate(self._skeleton, _flatten(simplices, any_label=True)).position

    def gather(self, values: Values, simplices: Simplices) -> Float[Array, "*batch k"]:
        """`values[..., K.index(simplices)]`, with 0 for a self-loop, which is its resistance.

        Args:
            values: one for each simplex of a degree, along the last axis. They may be traced.
            simplices: of that degree, as for `index`.

        Returns:
            The values in the order of `simplices`, with no change of sign.

        Raises:
            ValueError: the degrees differ, the values have the wrong length, or a simplex that is no self-loop
                is not in the complex.
        """
        listed, values = _flatten(simplices, any_label=True), as_real(values, "Values")
        if not len(listed.sizes):
            return values[..., :0]
        p = _one_degree(listed.sizes - 1, "Gathering")
        if values.shape[-1:] != (count := self._skeleton.count(p),):
            raise ValueError(f"The values have the wrong length: shape {values.shape} for {count} simplices.")
        position, proper = np.full(len(listed.sizes), count), ~_is_loop(self._skeleton, listed)
        position[proper] = _locate(self._skeleton, listed.select(proper)).position

        def formula(values: Float[AnyArray, "*batch n_p"]) -> Float[AnyArray, "*batch k"]:
            xp = namespace(values)
            zero = xp.zeros((*values.shape[:-1], 1), values.dtype)
            return xp.concatenate([values, zero], axis=-1)[..., position]

        return evaluate(formula, values)

    def chain(self, coefficients: Mapping[Any, Values]) -> Float[Array, " n_p"]:
        """The vector of a chain or cochain. Each term costs a binary search.

        Args:
            coefficients: from oriented simplices to numbers. `{(1, 0): 1.0}` is minus the edge (0, 1).

        Returns:
            One coefficient for each simplex of that degree.

        Raises:
            ValueError: the degrees differ, or a simplex is not in the complex.
        """
        degree, position, sign = _locate(self._skeleton, _flatten_keys(coefficients))
        count = self._skeleton.count(_one_degree(degree, "A chain"))
        values = as_real(list(coefficients.values()), "Coefficients")
        return evaluate(lambda values: sums_at(position, sign.astype(values.dtype) * values, count), values)

    def weights(self, p: int) -> Float[Array, " n_p"]:
        """The conductances of one degree.

        Args:
            p: the degree.

        Returns:
            One weight for each p-simplex.

        Raises:
            ValueError: p is out of range.
        """
        return weights_of(self, self._skeleton.checked_degree(p))

    def with_weights(self, p: int, weights: Values) -> "Complex":
        """A copy with other weights in one degree. It shares the simplices, so it costs only the check.

        Args:
            p: the degree.
            weights: one for each p-simplex. They may be traced.

        Returns:
            The new complex.

        Raises:
            ValueError: p is out of range, the length is wrong, or a concrete weight is not positive and finite.
        """
        skeleton, p = self._skeleton, self._skeleton.checked_degree(p)
        checked = as_weights(weights, (skeleton.count(p),), lambda i: skeleton.name(p, i))
        if p > self.dim:
            return self
        return complex_of(skeleton, (*self._weights[:p], checked, *self._weights[p + 1 :]))

    def __repr__(self) -> str:
        return f"Complex(dim={self.dim}, simplices={[self._skeleton.count(p) for p in range(self.dim + 1)]})"


def complex_of(skeleton: Skeleton, weights: tuple[Float[Array, " _"], ...]) -> Complex:
    """From the checked weights of every degree. It passes by `__init__`, whose signature is public."""
    K = object.__new__(Complex)
    object.__setattr__(K, "_skeleton", skeleton)
    object.__setattr__(K, "_weights", weights)
    return K


def skeleton_of(K: Any) -> Skeleton:
    """The complex without its weights. It is a function, so that it stays out of the public class."""
    if not isinstance(K, Complex):
        raise TypeError(f"Expected a Complex, not a {type(K).__name__}. Build one with jres.Complex.")
    return K._skeleton


def weights_of(K: Complex, p: int) -> Float[Array, " n_p"]:
    """The weights of any degree; there are none below 0 and above the top."""
    if 0 <= p <= K.dim:
        weights = K._weights[p]
        # Mixed-precision training casts whole pytrees. Half precision is widened here, as it is by `with_weights`.
        return weights.astype(np.float32) if is_half_precision(weights) else weights
    return to_device(np.zeros(0, weights_of(K, K.dim).dtype if K._weights else float))


def nan_for_bad_weights(function: _Function) -> _Function:
    """Mark a function of a complex K, so that its results are NaN if any weight of K, in any degree, is bad.

    Only traced code can make such a complex. The function itself then sees weights of 1, so that a member of a batch
    can be masked out of a loss without spoiling the gradients.
    """

    @functools.wraps(function)
    def guarded(K: Any, *arguments: Any, **options: Any) -> Any:
        weights = [weights_of(K, p) for p in range(skeleton_of(K).dim + 1)]
        in_doubt = {p: w for p, w in enumerate(weights) if is_traced(w) or not is_valid(np.asarray(w)).all()}
        if not in_doubt:
            return function(K, *arguments, **options)
        is_good = jnp.array([is_valid(w).all() for w in in_doubt.values()]).all()
        for p, w in in_doubt.items():
            K = K.with_weights(p, substitute(is_good, w, 1.0))
        return nan_unless(is_good, function(K, *arguments, **options))

    return cast(_Function, guarded)


def assemble(labels: Labels, tables: list[Weighted], max_dim: int | None) -> Complex:
    """A complex on all these labels, from increasing rows of their positions, with or without weights."""
    skeleton = Skeleton([rows for rows, _ in tables if len(rows)], checked_max_dim(max_dim), labels)
    weights = [np.ones(skeleton.count(p)) for p in range(skeleton.dim + 1)]
    for rows, values in tables:
        if values is not None and len(rows) and (p := rows.shape[1] - 1) <= skeleton.dim:
            weights[p][skeleton.find(rows)] = values
    checked = (as_weights(w, w.shape, functools.partial(skeleton.name, p)) for p, w in enumerate(weights))
    return complex_of(skeleton, tuple(checked))


def checked_max_dim(max_dim: Any) -> int | None:
    if max_dim is not None and (not isinstance(max_dim, Integral) or max_dim < 0):
        raise ValueError(f"max_dim must be a non-negative integer or None, not {max_dim!r}.")
    return None if max_dim is None else int(max_dim)


def _one_degree(degree: Int[np.ndarray, " k"], what: str) -> int:
    if len(degrees := np.unique(degree).tolist()) != 1:
        raise ValueError(f"{what} needs simplices of exactly one degree, but these have degrees {degrees}.")
    return degrees[0]


def _flatten_keys(mapping: Mapping[Any, Any]) -> Ragged:
    return _flatten([(key,) if np.isscalar(key) else key for key in mapping], any_label=True)


def _is_loop(skeleton: Skeleton, listed: Ragged) -> Bool[np.ndarray, " k"]:
    """Which are edges from a vertex of the complex to itself."""
    vertices, ends = skeleton.labels.positions(listed.labels), np.cumsum(listed.sizes)
    first, last = vertices[ends - listed.sizes], vertices[ends - 1]
    return (listed.sizes == 2) & (first == last) & (first >= 0)


def _locate(skeleton: Skeleton, listed: Ragged, *, skip_cut: bool = False) -> Location:
    location = skeleton.locate(listed)
    absent = location.position < 0
    if skip_cut and skeleton.is_cut:
        absent &= location.degree <= skeleton.dim
    if absent.any():
        is_loop = _is_loop(skeleton, listed)[absent.argmax()]
        cure = " It is a self-loop: K.gather(r, edges) is r in the order of your edges, with 0 for a loop."
        raise ValueError(f"The simplex {listed.simplex(absent.argmax())} is not in the complex.{cure * bool(is_loop)}")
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
            poison = jnp.where(clash, jnp.nan, jnp.zeros((), weights.dtype))
            placed.append(jnp.asarray(padded[source]).at[position[which]].add(poison))
        elif clash.any():
            raise ValueError(
                f"The simplex {listed.simplex(which[clash.argmax()])} is given twice, with different weights. "
                "List it once; conductances in parallel add."
            )
        else:
            placed.append(to_device(padded[source], like=weights))
    return tuple(placed)
