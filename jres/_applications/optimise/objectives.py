"""What a descent minimises."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._arrays import as_columns
from ..._linalg.blocks import map_blocks
from ..._linalg.products import dot
from ..._network.frame import Formula, Task, framed, usual_route
from ..._network.network import Network, single
from ..._quantities.forms import can_flow
from ..._quantities.graphs import pairwise_resistance, sum_over_pairs
from ..._quantities.resistance import resistance
from ..._quantities.totals import total_energy, trace
from ..._solvers.estimates import Check
from ..._solvers.plan import Scalar, Weights
from ..._solvers.system import System
from .region import Region, quotient

_PENALTY = 30.0
_SETTLED_MISFIT = 1e-5


class Point(NamedTuple):
    """An objective at some weights."""

    weights: Weights
    value: Scalar
    smooth: Scalar
    """What the steps descend on. It is the value itself, unless that has corners."""
    slope: Weights
    """The gradient of `smooth`."""
    r: Weights
    """The resistances, or anything of their size. Adding 1/r to a weight halves its own r."""
    bound: Scalar
    """No allowed weights give less than this; −inf where that is unknown."""

    def promise(self, region: Region) -> Scalar:
        """The most that any allowed weights gain, to first order."""
        return region.most(-self.slope) + jnp.sum(self.weights * self.slope)

    @property
    def gap(self) -> Scalar:
        return jnp.maximum(self.value - self.bound, 0) + 2 * jnp.finfo(self.value.dtype).eps * jnp.abs(self.value)

    @property
    def steepness(self) -> Scalar:
        return jnp.sum(self.weights * jnp.abs(self.slope))


class Objective(eqx.Module):
    net: Network
    is_convex: ClassVar[bool] = True
    """Whether it is convex, and falls as any weight grows."""

    @abc.abstractmethod
    def at(self, w: Weights, region: Region, state: Any = None) -> Point: ...

    def start(self, w: Weights) -> Any:
        """The state of the smoothing, if there is any."""
        return None

    def adapted(self, point: Point, region: Region, state: Any) -> tuple[Any, Array]:
        """A closer smoothing once this one is nearly minimised, and whether it is new."""
        return state, jnp.array(False)

    def curvature(self, point: Point, region: Region) -> Weights:
        """About the Hessian's diagonal. For a sum of resistances, one weight alone would land on its optimum."""
        size, w = jnp.abs(point.slope), jnp.where(region.upper > region.lower, point.weights, 0)
        price = region.costs * region.ratio(size * w, region.costs * w)
        price = jnp.where(price > 0, price, quotient(jnp.sum(size * w), jnp.sum(w)))
        return point.r * (price + jnp.sqrt(price) * jnp.sqrt(size))

    def is_met(self, best: Point, region: Region, tolerance: Scalar, has_settled: Array) -> Array:
        """`has_settled` says whether both the steps and the gradient have died away."""
        return best.gap <= tolerance * best.value

    def resolution(self, eps: float) -> float:
        """The tolerance that rounding may keep a run from meeting."""
        return 64 * eps if self.is_convex else eps ** (1 / 3)

    def follow(self, w: Weights) -> Scalar:
        """The value, for derivatives in whatever it depends on but the weights."""
        return jnp.zeros((), w.dtype)

    def rescaled(self, w: Weights) -> Weights:
        """The weights to start from."""
        return w

    def true_slope(self, point: Point) -> Weights:
        """Of the value."""
        return point.slope

    def _framed(self, formula: Formula, w: Weights, *arrays: Any, **options: Any) -> Any:
        """In float64 where that is allowed: the certificate is only as close as the gradient is exact."""
        core = single(self.net).replace(weights=w)
        route = usual_route(core, None if core.plan.is_exact(Check.TRACE) else Check.TRACE)
        return framed(Task(formula, Check.TRACE, tuple(options.items())), route, core, *arrays)[0]

    def _certified(self, w: Weights, region: Region, value: Scalar, gain: Weights, r: Weights) -> Point:
        """For Σ yᵀ(B W Bᵀ)⁺y. Scaling the potentials gives a feasible point of the dual, however inexact they are."""
        gain = jnp.where(self.net.mask, jnp.maximum(gain, 0), 0) * single(self.net).share
        work = (value + jnp.sum(w * gain)) / 2
        return Point(w, value, value, -gain, r, work * quotient(work, region.most(gain)))


class Cycles(Objective):
    """The total resistance of some boundaries."""

    cycles: Float[Array, "*batch faces"]
    tolerance: float

    def at(self, w: Weights, region: Region, state: Any = None) -> Point:
        value, gain = self._framed(_of_cycles, w, self.cycles, tolerance=self.tolerance)
        return self._certified(w, region, value, gain, quotient(jnp.ones_like(w), w))

    def follow(self, w: Weights) -> Scalar:
        return self._framed(_energy, w, self.cycles)


def _energy(system: System, cycles: Float[Array, "*batch faces"]) -> Scalar:
    return total_energy(system, as_columns(cycles))


def _of_cycles(system: System, cycles: Float[Array, "*batch faces"], tolerance: float) -> tuple[Scalar, Weights]:
    value, slope = _with_gradient(lambda system: _energy(system, cycles), system)
    return jnp.where(can_flow(system, cycles, "cycle", tolerance).all(), value, jnp.inf), -slope


class Trace(Objective):
    """tr (B W Bᵀ)⁺, or the Kirchhoff index."""

    null: Float[Array, "faces k"] | None
    """Above graphs, orthonormal columns or zeros that span ker Bᵀ."""
    is_kirchhoff: bool

    def at(self, w: Weights, region: Region, state: Any = None) -> Point:
        return self._certified(w, region, *self._framed(_of_trace, w, self.null, is_kirchhoff=self.is_kirchhoff))


def _of_trace(
    system: System, null: Float[Array, "faces k"] | None, is_kirchhoff: bool
) -> tuple[Scalar, Weights, Weights]:
    if null is None:
        value, slope = _with_gradient(sum_over_pairs if is_kirchhoff else trace, system)
        return value, -slope, _scale(system)
    plan = system.plan
    inverse = plan.coordinates.apply_transpose(system.inverse_times(plan.coordinates))
    potentials = inverse - dot(dot(inverse, null), null.T)

    def squares(which: Array) -> Array:
        return jnp.sum(system.cells.boundary.select(which).apply_transpose(potentials) ** 2, axis=1)

    gain = map_blocks(squares, len(system.weights), len(potentials), plan.policy.cached_entries)
    work = jnp.trace(potentials) - jnp.sum(null * dot(potentials, null))
    return 2 * work - jnp.sum(system.weights * gain), gain, system.cells.boundary.quadratic(inverse)


class Largest(Objective):
    """The largest r, by the method of multipliers on log r. The multipliers are a distribution over the simplices."""

    def start(self, w: Weights) -> Weights:
        mask = self.net.mask.astype(w.dtype)
        return mask / mask.sum()

    def at(self, w: Weights, region: Region, state: Any = None) -> Point:
        r, shares, smooth, slope = self._framed(_of_largest, w, state)
        # The largest r is at least any mean of them, and Foster's theorem fixes one such mean.
        total = jnp.sum(quotient(shares, r))
        bound = self._certified(w, region, 1 / total, -slope / total, r).bound
        rank = jnp.sum(w * r)
        foster = quotient(rank, region.most(self.net.mask.astype(w.dtype)))
        return Point(w, r.max(), smooth, slope * single(self.net).share, r, jnp.maximum(bound, foster))

    def true_slope(self, point: Point) -> Weights:
        return point.value * point.slope

    def curvature(self, point: Point, region: Region) -> Weights:
        return super().curvature(point, region) + _PENALTY / self.net.mask.sum(dtype=point.r.dtype) * point.r**2

    def adapted(self, point: Point, region: Region, state: Weights) -> tuple[Weights, Array]:
        shares = _multipliers(state, point.r, self.net.mask)[0]
        mean = 1 / jnp.sum(quotient(shares, point.r))
        settled = point.promise(region) <= 2 * (1 - mean / point.value)
        return jnp.where(settled, shares, state), settled


def _of_largest(system: System, shares: Weights) -> tuple[Weights, Weights, Scalar, Weights]:
    factored = _at(system, system.weights)
    r, pull_back = jax.vjp(lambda w: _at(factored, w).resistance(), system.weights)
    shares, smooth = _multipliers(shares, r, system.cells.mask)
    return system.unless_cut(r, jnp.inf), shares, smooth, pull_back(quotient(shares, r))[0]


def _multipliers(shares: Weights, r: Weights, mask: Array) -> tuple[Weights, Scalar]:
    """The distribution q that maximises q·log r − ‖q − shares‖² / 2ρ, and that maximum."""
    logs, penalty = jnp.log(jnp.where(mask, r / r.max(), 1)), _PENALTY / mask.sum(dtype=r.dtype)
    ones, zeros = mask.astype(r.dtype), jnp.zeros_like(r)
    simplex = Region(zeros, ones, ones, jnp.zeros(len(r), jnp.int32), jnp.ones(1, r.dtype), False)
    moved = simplex.spent(shares + penalty * logs, ones)
    return moved, jnp.log(r.max()) + jnp.sum(moved * logs - (moved - shares) ** 2 / (2 * penalty))


class _Local(Objective):
    """Any differentiable `follow`, with no bound on the optimum."""

    is_convex: ClassVar[bool] = False

    def at(self, w: Weights, region: Region, state: Any = None) -> Point:
        value, slope = jax.value_and_grad(self.follow)(w)
        r = self._framed(_scale, w) * single(self.net).share
        return Point(w, value, value, jnp.where(self.net.mask, slope, 0), r, jnp.full_like(value, -jnp.inf))


class Function(_Local):
    """The caller's own."""

    function: Callable[[Network], Any]

    def follow(self, w: Weights) -> Scalar:
        return jnp.asarray(self.function(self.net.with_weights(w))).astype(w.dtype)

    def is_met(self, best: Point, region: Region, tolerance: Scalar, has_settled: Array) -> Array:
        """No allowed weights are much better to first order, which for a convex function is a proof."""
        return (best.promise(region) <= tolerance * best.steepness) | has_settled


class Misfit(_Local):
    """The mean of log²(r / target)."""

    target: Float[Array, "..."]
    pairs: Int[Array, "... 2"] | None

    def rescaled(self, w: Weights) -> Weights:
        """r scales as 1/w, so the best common factor is known."""
        return w * jnp.exp(self.mean(lambda ratio: ratio, w))

    def follow(self, w: Weights) -> Scalar:
        return self.mean(jnp.square, w)

    def mean(self, function: Callable[[Array], Array], w: Weights) -> Scalar:
        """Of a function of log(r / target)."""
        net = self.net.with_weights(w)
        r = resistance(net) if self.pairs is None else pairwise_resistance(net, self.pairs)
        r, target = (jnp.where(self.counted, x, 1) for x in (r, self.target.astype(r.dtype)))
        return jnp.mean(function(jnp.log(r / target)), where=self.counted)

    @property
    def counted(self) -> Array:
        return self.net.mask if self.pairs is None else jnp.ones(self.target.shape, bool)

    def curvature(self, point: Point, region: Region) -> Weights:
        return 2 * point.r * (point.r / self.net.mask.sum(dtype=point.r.dtype))

    def is_met(self, best: Point, region: Region, tolerance: Scalar, has_settled: Array) -> Array:
        """What is left to gain is small beside the misfit, or the misfit is small in itself."""
        eps, w = float(jnp.finfo(best.value.dtype).eps), best.weights
        move = jnp.clip(w - quotient(best.slope, self.curvature(best, region)), region.lower, region.upper) - w
        settled = jnp.maximum(tolerance * _SETTLED_MISFIT, (16 * eps) ** 2)
        return (best.value <= settled) | (-jnp.sum(best.slope * move) <= jnp.maximum(tolerance, 16 * eps) * best.value)


def _scale(system: System) -> Weights:
    """r, or its upper bound 1/w where each r would take a solve."""
    w = system.weights
    return quotient(jnp.ones_like(w), w) if system.plan.has_tolerance else system.resistance()


def _at(system: System, w: Weights) -> System:
    """The same weights as a variable, with the same factor."""
    return dataclasses.replace(system, weights=w, known_factor=system.factor)


def _with_gradient(formula: Callable[[System], Scalar], system: System) -> tuple[Scalar, Weights]:
    factored = _at(system, system.weights)
    return jax.value_and_grad(lambda w: formula(_at(factored, w)))(system.weights)
