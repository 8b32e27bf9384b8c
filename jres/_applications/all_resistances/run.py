"""A data set slab by slab. Threads invert the slabs, and the caller's own thread finishes what they leave over."""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._arrays import is_traced
from ..._complex import Complex, on_host, skeleton_of
from ..._forks import refuse_forked_process
from ..._network.dataset_items import checked_degrees, refuse_edge_index, reusable
from ..._network.network import Network
from ..._policy import usable_cores
from ..._progress import Progress
from . import planned
from .slabs import Slab, SlabTooLargeError

ByDegree = dict[int, np.ndarray]

# A slab is long enough to spread the cost of NumPy's calls, and short enough to keep all threads busy in little memory.
_SLAB_MEMBERS = 512
_SLAB_SIMPLICES = 200_000
_MOST_THREADS = 64


class _Member(NamedTuple):
    name: Any
    item: Any


class _Job(NamedTuple):
    """What a thread needs to know. JAX's settings are each thread's own, so the caller's are read beforehand."""

    degrees: tuple[int, ...] | None
    default_dtype: np.dtype

    @property
    def max_dim(self) -> int | None:
        return None if self.degrees is None else max(self.degrees)


class _LeftOver(NamedTuple):
    member: _Member
    p: int
    result: ByDegree


def all_resistances(
    data: Iterable[Any] | Mapping[Any, Any], p: int | Iterable[int] | None = None, *, progress: bool = True
) -> list[ByDegree] | dict[Any, ByDegree]:
    """The effective resistances r = diag B_pᵀ(B_p W_p B_pᵀ)⁺B_p of a whole data set, in every degree, once.

    Each result is as accurate as `resistance(Network(K, p))`. Nothing here can be traced: to train on weights, use
    `batches`.

    Args:
        data: complexes, which bring their weights, or lists of simplices. An iterator is read a few hundred members at
            a time. A mapping gives its values.
        p: one or more degrees, from 1. By default every degree from 1 to each member's own dimension. A member that
            has no simplex of a degree that is named gets an empty array.
        progress: report long runs on standard error.

    Returns:
        For each member a dict `{p: r}` of NumPy arrays, in the order of its own `Complex` and in its weights' dtype.
        They come in a list, or for a mapping in a dict with its keys.

    Raises:
        ValueError: for a bad member, which it names.

    Cost: a sparse factorisation in float64 for each degree of each member. The kernels do that on the host, on all the
    cores that the process may use, and compile nothing. A member with over 2,048 faces gets a plan of its own, and
    without the kernels all get plans.

    Examples:
        >>> shell, path = jres.all_resistances([[(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)], [(0, 1), (1, 2)]])
        >>> print(shell[1].round(2), shell[2].round(2), list(path))
        [0.5 0.5 0.5 0.5 0.5 0.5] [0.75 0.75 0.75 0.75] [1]
    """
    if isinstance(data, Complex | Network | str | bytes | os.PathLike):
        cure = "Read it with jres.read_all." if isinstance(data, str | os.PathLike) else "Put it in a list."
        raise ValueError(f"all_resistances takes a data set, and not one {type(data).__name__}. {cure}")
    refuse_forked_process()
    degrees = None if p is None else checked_degrees([p] if isinstance(p, Integral) else p)
    job = _Job(degrees, np.dtype(jax.dtypes.canonicalize_dtype(float)))
    named = data.items() if isinstance(data, Mapping) else enumerate(data)
    members = _unless_edge_indices((_Member(name, reusable(item)) for name, item in named), min(degrees or [1]))

    reporter = Progress()
    total = f" of {len(data):,}" if isinstance(data, Sized) else ""
    results: list[ByDegree] = []
    with contextlib.closing(_inverted_slabs(_slabs(members), job)) as inverted:
        for slab_results, left_over in inverted:
            for unfinished in _finish(left_over):
                if progress:
                    reporter.update(f"{len(results) + max(len(slab_results) - unfinished, 0):,}{total} complexes")
            results += slab_results
    return dict(zip(data, results)) if isinstance(data, Mapping) else results


def _unless_edge_indices(members: Iterable[_Member], p: int) -> Iterator[_Member]:
    """Some arrays of two rows pass for simplices one by one, and are refused if the whole data set is like them."""
    one_of_each_shape: dict[tuple[int, ...], Any] = {}
    all_have_two_rows = True
    for member in members:
        shape = tuple(getattr(member.item, "shape", ()))
        all_have_two_rows &= len(shape) == 2 and shape[0] == 2
        if all_have_two_rows:
            one_of_each_shape.setdefault(shape, member)
        yield member
    if all_have_two_rows and len(one_of_each_shape) > 1:
        longest = one_of_each_shape[max(one_of_each_shape)]
        with _naming(longest):
            refuse_edge_index(longest.item, p, only_row_length_varies=True)


def _slabs(members: Iterable[_Member]) -> Iterator[list[_Member]]:
    slab: list[_Member] = []
    simplices = 0
    for member in members:
        slab.append(member)
        simplices += _size(member)
        if len(slab) == _SLAB_MEMBERS or simplices >= _SLAB_SIMPLICES:
            yield slab
            slab, simplices = [], 0
    if slab:
        yield slab


def _size(member: _Member) -> int:
    """Its simplices: those that it lists, or for a complex all of them."""
    item = member.item
    if isinstance(item, list):
        return len(item)
    with _naming(member):
        if is_traced(item):
            raise ValueError("all_resistances cannot be traced. Under jit, vmap and grad use batches.")
        if isinstance(item, Complex):
            return sum(map(skeleton_of(item).count, range(item.dim + 1)))
        if isinstance(item, str | bytes | Mapping) or not isinstance(item, Sized):
            raise ValueError(f"It must be a Complex or a list of simplices, not a {type(item).__name__}.")
        refuse_edge_index(item)
    return len(item)


def _inverted_slabs(slabs: Iterable[list[_Member]], job: _Job) -> Any:
    """`_inverted` of each, in order. Only a few are under way at once, which bounds the memory."""
    threads = min(usable_cores(), _MOST_THREADS)
    under_way: collections.deque[Future[Any]] = collections.deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="jres")
    try:
        for slab in slabs:
            under_way.append(pool.submit(_inverted, slab, job))
            if len(under_way) > 2 * threads:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _inverted(members: Sequence[_Member], job: _Job) -> tuple[list[ByDegree], list[_LeftOver]]:
    """The results of a slab, and those of them that are still to be replaced."""
    try:
        return on_host(_inverted_together, "all_resistances")(members, job)
    except (ValueError, TypeError, SlabTooLargeError):
        if len(members) == 1:
            with _naming(members[0]):
                _as_complex(members[0].item, job.max_dim)  # This finds the fault again, with the member's own labels.
                raise
    # Halving makes a slab fit, and it finds the member at fault.
    half = len(members) // 2
    first, second = _inverted(members[:half], job), _inverted(members[half:], job)
    return first[0] + second[0], first[1] + second[1]


def _inverted_together(members: Sequence[_Member], job: _Job) -> tuple[list[ByDegree], list[_LeftOver]]:
    slab = Slab.of([member.item for member in members], job.max_dim)
    results: list[ByDegree] = [{} for _ in members]
    left_over = []
    for p in job.degrees or range(1, slab.union.skeleton.dim + 1):
        weights = slab.weights(p, job.default_dtype)
        _check_weights(weights.values, members, p)
        values, is_done = slab.resistances(p, weights)
        bounds = itertools.pairwise(slab.union.starts(p).tolist())
        with np.errstate(over="ignore"):  # As on the device, a value past the range of its dtype is infinite.
            for result, dtype, (start, stop) in zip(results, weights.dtypes, bounds):
                if stop > start or job.degrees:
                    result[p] = values[start:stop].astype(dtype)
        left_over += [_LeftOver(members[i], p, results[i]) for i in np.flatnonzero(~is_done).tolist()]
    return results, left_over


def _check_weights(weights: np.ndarray, members: Sequence[_Member], p: int) -> None:
    """A complex checks the weights that it is given, but traced code may have put bad ones in it."""
    if not ((weights > 0) & (weights < np.inf)).all():
        for _, K in members:
            if isinstance(K, Complex) and p <= K.dim:
                K.with_weights(p, K.weights(p))


def _finish(left_over: Sequence[_LeftOver]) -> Iterator[int]:
    """Replace these results. It yields how many are still unfinished, now and then."""
    unfinished = len(left_over)
    yield unfinished
    for p in sorted({each.p for each in left_over}):
        tasks = [each for each in left_over if each.p == p]
        complexes = [_as_complex(task.member.item, p) for task in tasks]
        together = planned.worth_a_batch(complexes, p)
        found = dict(zip(together, planned.in_batches([complexes[i] for i in together], p)))
        for i, (task, K) in enumerate(zip(tasks, complexes)):
            with _naming(task.member):
                task.result[p] = found[i] if i in found else planned.alone(K, p)
            unfinished -= 1
            yield unfinished


def _as_complex(item: Any, max_dim: int | None) -> Complex:
    return item if isinstance(item, Complex) else Complex(item, max_dim=max_dim)


@contextlib.contextmanager
def _naming(member: _Member) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = type(error) if isinstance(error, ValueError) else ValueError
        raise kind(f"Member {member.name!r} of the data: {error}") from None
