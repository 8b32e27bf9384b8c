"""A call primitive, for two things that `custom_jvp` cannot say. Only this and `kernels` use JAX's unstable modules.

JAX transposes a derivative after the function has returned: outside any `enable_x64` block, and one
operation at a time. A call to this primitive stays whole under every transformation, so it can keep its
own x64 setting, and a symmetric map can serve as its own transpose.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, DTypeLike, Float

QUICK_COMPILATION = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
"""For eager calls, which mostly run once. XLA's older code generator takes half the time, while it lasts."""


def is_eager() -> bool:
    """Whether no transformation is under way. Only then may `jit` take options for the compiler."""
    with jax.core.eval_context():
        outermost = core.get_opaque_trace_state()
    return core.get_opaque_trace_state() == outermost


def call_in_float64(function: Callable[..., Any], *args: Any, result: DTypeLike) -> Any:
    """`function` on float64 copies of its float arguments, even with x64 off. It must close over no tracer."""

    def widened(*args: Any) -> Any:
        return cast(function(*cast(args, jnp.float64)), result)

    return widened(*args) if _x64() else _call(widened, args, x64=True, symmetric=False)


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """The tree with its floats in this dtype."""
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


def call_symmetric(
    function: Callable[[Any, Float[Array, "..."]], Float[Array, "..."]], operands: Any, v: Float[Array, "..."]
) -> Float[Array, "..."]:
    """`function(operands, v)`, a symmetric linear map of v. Reverse mode calls it again, and stores nothing."""
    return _call(function, (operands, v), x64=_x64(), symmetric=True)


def _x64() -> bool:
    return jax.dtypes.canonicalize_dtype(float) == jnp.float64


def _call(function: Callable[..., Any], args: Sequence[Any], *, x64: bool, symmetric: bool) -> Any:
    with jax.enable_x64(x64):
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    results = _call_p.bind(*jax.tree.leaves(args), jaxpr=jaxpr, x64=x64, symmetric=symmetric)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _evaluate(*args: Any, jaxpr: Any, x64: bool, symmetric: bool) -> Any:
    with jax.enable_x64(x64):
        return core.jaxpr_as_fun(jaxpr)(*args)


def _lower(context: Any, *args: Any, jaxpr: Any, x64: bool, symmetric: bool) -> Any:
    with jax.enable_x64(x64):
        # The sizes of an exported function's symbolic axes must have the default integer type.
        context = context.replace(dim_var_values=[hlo.convert(_size_type(), size) for size in context.dim_var_values])
        return mlir.lower_fun(core.jaxpr_as_fun(jaxpr), multiple_results=True)(context, *args)


def _size_type() -> Any:
    return ir.RankedTensorType.get((), ir.IntegerType.get_signless(64 if _x64() else 32))


def _partially(jaxpr: Any, fixed: Sequence[Any]) -> Callable[..., Any]:
    """The jaxpr as a function of the arguments that are None in `fixed`."""

    def function(*free: Any) -> Any:
        remaining = iter(free)
        return core.jaxpr_as_fun(jaxpr)(*(next(remaining) if x is None else x for x in fixed))

    return function


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, jaxpr: Any, x64: bool, symmetric: bool) -> Any:
    moves = [not isinstance(t, ad.Zero) for t in tangents]

    def derivative(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
        function = _partially(jaxpr, [None if m else x for x, m in zip(primals, moves)])
        return jax.jvp(function, [x for x, m in zip(primals, moves) if m], tangents)[1]

    moving = [t for t, m in zip(tangents, moves) if m]
    return (
        _call_p.bind(*primals, jaxpr=jaxpr, x64=x64, symmetric=symmetric),
        _call(derivative, (primals, moving), x64=x64, symmetric=False),
    )


def _transpose(cotangents: Sequence[Any], *args: Any, jaxpr: Any, x64: bool, symmetric: bool) -> Any:
    fixed = [None if ad.is_undefined_primal(x) else x for x in args]
    cotangents = [ad.instantiate_zeros(c) for c in cotangents]
    if symmetric and all(x is not None for x in fixed[:-1]):
        results = _call_p.bind(*args[:-1], *cotangents, jaxpr=jaxpr, x64=x64, symmetric=True)
    else:
        free = [x.aval for x in args if ad.is_undefined_primal(x)]

        def transposed(fixed: Sequence[Any], cotangents: Sequence[Any]) -> Any:
            return jax.linear_transpose(_partially(jaxpr, fixed), *free)(cotangents)

        results = _call(transposed, (fixed, cotangents), x64=x64, symmetric=False)
    remaining = iter(results)
    return [next(remaining) if x is None else None for x in fixed]


def _batch(batch: Any, args: Sequence[Any], axes: Sequence[Any], *, jaxpr: Any, x64: bool, symmetric: bool) -> Any:
    if all(axis is None for axis in axes):
        return _call_p.bind(*args, jaxpr=jaxpr, x64=x64, symmetric=symmetric), [None] * len(jaxpr.out_avals)
    if symmetric:  # v must keep the shape of the result
        v = jax.vmap(lambda *args: jnp.asarray(args[-1]), tuple(axes))(*args)
        args, axes = [*args[:-1], v], [*axes[:-1], 0]
    results = _call(jax.vmap(core.jaxpr_as_fun(jaxpr), tuple(axes)), args, x64=x64, symmetric=symmetric)
    return results, [0] * len(results)


_call_p = core.Primitive("jres_call")
_call_p.multiple_results = True
_call_p.def_impl(_evaluate)
_call_p.def_abstract_eval(lambda *_, jaxpr, **__: jaxpr.out_avals)
# Newer JAX would ask for a rule to expand high-level operations in the jaxpr, which `_lower` already does.
_call_p.is_high = lambda *_, **__: False  # type: ignore[method-assign, unused-ignore]
mlir.register_lowering(_call_p, _lower)
ad.primitive_jvps[_call_p] = _jvp
ad.primitive_transposes[_call_p] = _transpose
batching.fancy_primitive_batchers[_call_p] = _batch
