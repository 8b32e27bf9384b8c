"""A call primitive, for three things that `custom_jvp` cannot express.

JAX transposes a derivative after the function has returned: outside any `enable_x64` block, and one operation at a
time. A call to this primitive stays whole under every transformation. So it can keep its own x64 setting
(`call_in_float64`), a symmetric linear map can serve as its own transpose (`call_symmetric`), and a rare branch can
be skipped by the members of a batch that do not take it (`call_if`).

The primitive has two parameters: the `jaxpr` of the function f that is called, with flat lists of arguments and
results, and its `Manner`. Each rule transforms f and wraps the outcome in a new call:

    jvp        (x, dx) ↦ (call[f](x), call[jvp f](x, dx))
    transpose  u ↦ call[fᵀ](a, u), which is call[f](a, u) if f is symmetric and only v is transposed
    batching   x ↦ call[vmap f](x)
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, DTypeLike

from .blocks import map_members


class Manner(NamedTuple):
    x64: bool
    """The setting under which f is traced, evaluated and lowered."""
    symmetric: int = 0
    """A promise that f(a, v) = S(a) v for a symmetric matrix S(a), where v is so many of the last arguments."""
    conditional: bool = False
    """Whether f runs only if its first argument is True. Otherwise the results are zeros."""
    members_at_once: int | None = None
    """How many members of a batch to take at once, if that condition is mapped. None for all."""


def is_eager() -> bool:
    """Whether no transformation is under way. Only then may `jit` take options for the compiler."""
    with jax.core.eval_context():
        untraced_state = core.get_opaque_trace_state()
    return core.get_opaque_trace_state() == untraced_state


def without_closure(function: Callable[[Array], Array], x: Array) -> tuple[Callable[..., Array], list[Any]]:
    """f and c with f(c, x) = function(x), where c is all that it closes over. `closure_convert` leaves integers in."""
    closed = jax.make_jaxpr(function)(x)
    jaxpr = closed.jaxpr

    def explicit(constants: list[Any], x: Array) -> Array:
        (result,) = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, constants))(x)
        return result

    return explicit, closed.consts


def call_in_float64(function: Callable[..., Any], *args: Any, result: DTypeLike) -> Any:
    """`function` on float64 copies of its float arguments, even with x64 off. It must close over no tracer.

    The floats that it returns are cast to the dtype `result`.
    """

    def in_float64(*args: Any) -> Any:
        wide_args = cast(args, jnp.float64)
        wide_results = function(*wide_args)
        return cast(wide_results, result)

    if _x64_is_enabled():
        return in_float64(*args)
    return _call(in_float64, args, Manner(x64=True))


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """The pytree with its floating leaves in this dtype, and its other leaves as they are."""

    def cast_leaf(leaf: Any) -> Any:
        if jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf.astype(dtype)
        return leaf

    return jax.tree.map(cast_leaf, tree)


def call_symmetric(function: Callable[[Any, Any], Any], operands: Any, v: Any) -> Any:
    """`function(operands, v)`, which must be a symmetric linear map of the pytree v and close over no tracer.

    Reverse mode calls the function again on the cotangent, so it stores no intermediate values.
    """
    return _call(function, (operands, v), Manner(_x64_is_enabled(), symmetric=len(jax.tree.leaves(v))))


def call_if(condition: Bool[Array, ""], function: Callable[..., Any], *args: Any, members_at_once: int | None) -> Any:
    """`function(*args)` if the condition holds. It must close over no tracer.

    Otherwise the caller must discard the results, which are zeros or the function's own. Under `vmap` it runs on one
    block of members after another, and skips each block in which no condition holds. Reverse mode runs it again, so
    unlike `lax.cond` it has no intermediate values to fill with zeros when it is skipped.
    """
    manner = Manner(_x64_is_enabled(), conditional=True, members_at_once=members_at_once)
    return _call(_after_condition(function), (condition, *args), manner)


def _after_condition(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with a first argument that it ignores."""
    return lambda _, *args: function(*args)


def _x64_is_enabled() -> bool:
    return jax.dtypes.canonicalize_dtype(float) == jnp.float64


def _call(function: Callable[..., Any], args: Sequence[Any], manner: Manner) -> Any:
    """Trace `function`, whose arguments and results are pytrees, and apply it as one call of the primitive."""
    with jax.enable_x64(manner.x64):
        jaxpr, result_shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    jaxpr, read_args = _without_dead_code(jaxpr, jax.tree.leaves(args), manner)
    flat_results = _call_p.bind(*read_args, jaxpr=jaxpr, manner=manner)
    return jax.tree.unflatten(jax.tree.structure(result_shapes), flat_results)


def _without_dead_code(closed: Any, args: Sequence[Any], manner: Manner) -> tuple[Any, list[Any]]:
    """Without the equations and the arguments that no result depends on.

    XLA would drop the equations too, but only after every rule had run. And `jit` cannot see into this primitive, so
    at every call it would pass on all of a network's tables, of which a formula reads few.
    """
    variables = closed.jaxpr.invars
    needed = {atom for atom in closed.jaxpr.outvars if isinstance(atom, core.Var)}
    needed.update(variables[:1] if manner.conditional else ())
    needed.update(variables[len(variables) - manner.symmetric :])
    equations = []
    for equation in reversed(closed.jaxpr.eqns):
        if equation.effects or needed.intersection(equation.outvars):
            equations.append(equation)
            needed.update(atom for atom in equation.invars if isinstance(atom, core.Var))

    read_variables = [variable for variable in variables if variable in needed]
    read_args = [arg for arg, variable in zip(args, variables) if variable in needed]
    return closed.replace(jaxpr=closed.jaxpr.replace(invars=read_variables, eqns=equations[::-1])), read_args


def _partially_applied(jaxpr: Any, fixed_args: Sequence[Any]) -> Callable[..., Any]:
    """The jaxpr as a function of those arguments that are None in `fixed_args`."""

    def function(*free_args: Any) -> Any:
        remaining = iter(free_args)
        args = [next(remaining) if arg is None else arg for arg in fixed_args]
        return core.jaxpr_as_fun(jaxpr)(*args)

    return function


def _as_function(jaxpr: Any, manner: Manner) -> Callable[..., Any]:
    """What the call computes, in ordinary operations."""
    function = core.jaxpr_as_fun(jaxpr)
    if not manner.conditional:
        return function
    return lambda *args: lax.cond(args[0], function, lambda *_: _zero_results(jaxpr), *args)


def _zero_results(jaxpr: Any) -> list[Array]:
    """Under `shard_map` they vary along the same axes as the true results."""
    return [ad.instantiate_zeros(ad.Zero(aval)) for aval in jaxpr.out_avals]


def _evaluation_rule(*args: Any, jaxpr: Any, manner: Manner) -> Any:
    """Run f eagerly, under the call's own x64 setting."""
    with jax.enable_x64(manner.x64):
        return _as_function(jaxpr, manner)(*args)


def _abstract_evaluation_rule(*args: Any, jaxpr: Any, manner: Manner) -> Any:
    """The results have the shapes and dtypes with which f was traced."""
    return jaxpr.out_avals


def _lowering_rule(context: Any, *args: Any, jaxpr: Any, manner: Manner) -> Any:
    """Lower f under the call's own x64 setting, so that XLA sees only ordinary operations."""
    with jax.enable_x64(manner.x64):
        # The sizes of an exported function's symbolic axes must have the default integer type, which x64 changes.
        axis_sizes = [hlo.convert(_default_integer_type(), size) for size in context.dim_var_values]
        context = context.replace(dim_var_values=axis_sizes)
        lower = mlir.lower_fun(_as_function(jaxpr, manner), multiple_results=True)
        return lower(context, *args)


def _default_integer_type() -> Any:
    """The MLIR type of an integer scalar under the current x64 setting."""
    bits = 64 if _x64_is_enabled() else 32
    return ir.RankedTensorType.get((), ir.IntegerType.get_signless(bits))


def _jvp_rule(primals: Sequence[Any], tangents: Sequence[Any], *, jaxpr: Any, manner: Manner) -> Any:
    """(x, dx) ↦ (f(x), f'(x) dx), as two calls.

    Reverse mode needs them apart: the first does not depend on dx, and the second is linear in dx and can be
    transposed whole. Arguments whose tangent is a symbolic zero are held fixed.
    """
    perturbed = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def derivative(args: Sequence[Any], perturbations: Sequence[Any]) -> Any:
        fixed_args = [None if i in perturbed else arg for i, arg in enumerate(args)]
        free_args = [args[i] for i in perturbed]
        _, result_tangents = jax.jvp(_partially_applied(jaxpr, fixed_args), free_args, perturbations)
        return result_tangents

    results = _call_p.bind(*primals, jaxpr=jaxpr, manner=manner)
    nonzero_tangents = [tangents[i] for i in perturbed]
    result_tangents = _call(derivative, (primals, nonzero_tangents), manner._replace(symmetric=0))
    return results, result_tangents


def _transpose_rule(cotangents: Sequence[Any], *args: Any, jaxpr: Any, manner: Manner) -> Any:
    """u ↦ fᵀ(u), where f is linear in the arguments that JAX marks as undefined and the others are fixed.

    It returns a cotangent for each linear argument, and None for each fixed one.
    """
    fixed_args = [None if ad.is_undefined_primal(arg) else arg for arg in args]
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    first_of_v = len(args) - manner.symmetric

    if manner.symmetric and all(arg is not None for arg in fixed_args[:first_of_v]):
        # S(a)ᵀ u = S(a) u, so the cotangent takes the place of v in the same call.
        of_v = _call_p.bind(*args[:first_of_v], *cotangents, jaxpr=jaxpr, manner=manner)
        linear_cotangents = [x for x, arg in zip(of_v, fixed_args[first_of_v:]) if arg is None]
    else:
        linear_avals = [arg.aval for arg in args if ad.is_undefined_primal(arg)]

        def transposed(fixed_args: Sequence[Any], cotangents: Sequence[Any]) -> Any:
            linear_map = _partially_applied(jaxpr, fixed_args)
            return jax.linear_transpose(linear_map, *linear_avals)(cotangents)

        linear_cotangents = _call(transposed, (fixed_args, cotangents), manner._replace(symmetric=0))

    remaining = iter(linear_cotangents)
    return [next(remaining) if arg is None else None for arg in fixed_args]


def _batching_rule(axis_data: Any, args: Sequence[Any], axes: Sequence[Any], *, jaxpr: Any, manner: Manner) -> Any:
    """Call vmap(f), with the batch on the first axis of every result.

    A batch of symmetric maps is one block-diagonal map, which is symmetric too.
    """
    if all(axis is None for axis in axes):
        results = _call_p.bind(*args, jaxpr=jaxpr, manner=manner)
        return results, [None] * len(jaxpr.out_avals)

    if manner.symmetric:
        # The transpose puts a cotangent in the place of v, so v must keep the shape of the result. Mapping over all
        # the arguments moves the batch axis of v to the front, or broadcasts v if it has none.
        first_of_v = len(args) - manner.symmetric
        v = jax.vmap(lambda *args: [jnp.asarray(x) for x in args[first_of_v:]], tuple(axes))(*args)
        args = [*args[:first_of_v], *v]
        axes = [*axes[:first_of_v], *[0] * len(v)]

    batched_function = jax.vmap(core.jaxpr_as_fun(jaxpr), tuple(axes))
    if manner.conditional and axes[0] is not None:
        results = _call_if_any(batched_function, args, axes, jaxpr, manner)
    else:
        results = _call(batched_function, args, manner)
    return results, [0] * len(results)


def _call_if_any(
    batched_function: Callable[..., Any], args: Sequence[Any], axes: Sequence[Any], jaxpr: Any, manner: Manner
) -> Any:
    """For a batch of conditions, which is the first argument. One test spares the usual call its loop over blocks."""
    (size,) = args[0].shape

    def if_any(function: Callable[..., Any], *args: Any) -> Any:
        return _call(_after_condition(function), (args[0].any(), *args), manner._replace(members_at_once=None))

    at_once = manner.members_at_once
    if at_once is None or not isinstance(size, int) or size <= at_once:  # An exported size may be symbolic.
        return if_any(batched_function, *args)

    def in_blocks(*args: Any) -> Any:
        zeros = [jnp.broadcast_to(x, (size, *x.shape)) for x in _zero_results(jaxpr)]
        return map_members(partial(if_any, batched_function), args, axes, zeros, size, at_once)

    return if_any(in_blocks, *args)


_call_p = core.Primitive("jres_call")
_call_p.multiple_results = True
_call_p.def_impl(_evaluation_rule)
_call_p.def_abstract_eval(_abstract_evaluation_rule)
# Newer JAX would ask for a rule to expand high-level operations in the jaxpr, which `_lowering_rule` already does.
_call_p.is_high = lambda *_, **__: False  # type: ignore[method-assign, unused-ignore]
mlir.register_lowering(_call_p, _lowering_rule)
ad.primitive_jvps[_call_p] = _jvp_rule
ad.primitive_transposes[_call_p] = _transpose_rule
batching.fancy_primitive_batchers[_call_p] = _batching_rule
