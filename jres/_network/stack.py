"""Different networks as one padded pytree, and the way back."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Values, is_traced, to_device
from .._errors import check_dense, check_option
from .._policy import Policy, current_policy
from .._solvers.cells import Cells
from .._solvers.choice import GUARDED_RANK
from .._solvers.dense import Dense
from .._solvers.dense_plan import CholeskyPlan
from .._solvers.estimates import Check
from .._solvers.graph.planning import dense_graph_plan, graph_plans_like
from .._solvers.heavy_basis import can_serve, check_servable
from .._solvers.plan import Plan
from .._solvers.solver import Method, grounded
from .._solvers.stable import Stable
from .core import Core
from .network import Network, core_of
from .union import Union, gather, sources

Axes = Literal["simplices", "faces", "pairs"]


def stack(networks: Iterable[Network], *, like: Network | None = None) -> Network:
    """Pad networks of one degree into one pytree, for `jax.vmap`.

    Real simplices and vertices come first, as `mask` and `face_mask` show, and padding gives exact zeros.
    The batch uses `Dense()`, or `Stable()` if any member does.

    Args:
        networks: single networks. Their weights may be traced.
        like: a batch whose members' shape to pad to. Batches with as many members then share compiled code.

    Returns:
        A network whose arrays have one more axis in front.

    Raises:
        ValueError: if the degrees differ, or a member does not fit `like`.

    Cost: every member costs as much as the largest.

    Examples:
        >>> batch = jres.stack(jres.Network(jres.complete_complex(n), 1) for n in (2, 4))
        >>> [len(r) for r in jres.unstack(batch, jax.vmap(jres.resistance)(batch))]
        [1, 6]
    """
    cores = member_cores(list(networks))
    union, members = Union.of([core.host_cells() for core in cores]), np.arange(len(cores))
    sizes = [int(counts.max(initial=1)) for counts in (union.cell_counts, union.face_counts, union.ranks)]
    methods = [core.method for core in cores]
    if like is None:
        cells, float64 = union.padded(members, *sizes[:2]), any(method.solver.float64 for method in methods)
        method = batch_method(methods, cells, sizes[2], float64)
        plan = padded_plan(cells, current_policy(float64), sizes[2], _all_chose_dense(methods))
    else:
        template = _template(like, cores, sizes)
        cells = union.padded(members, *template.cells.boundary.shape[::-1], template.cells.boundary.width)
        method, plan = template.method, _refitted(template, cells)
    weights = joined_weights([core.weights for core in cores])
    weights = gather(weights, sources(union.cell_counts, members, cells.mask.shape[1]), 1)
    batch = Core(weights, cells, plan, method, cores[0].degree, share=cores[0].share)
    return Network(to_device(batch, like=cores[0].weights))


def unstack(batch: Network, values: Values, *, on: Axes = "simplices") -> list[np.ndarray]:
    """Each member's values without their padding, as NumPy arrays.

    Args:
        batch: from `stack` or `batches`.
        values: of shape (members, m, ...) on "simplices", (members, n, ...) on "faces", and (members, n, n, ...)
            on "pairs".

    Returns:
        One array for each member.

    Raises:
        ValueError: if the values are traced or have the wrong shape.

    Cost: one copy to the host.
    """
    check_option("on", on, Axes)
    core = core_of(batch)
    if is_traced((core.cells, values)):
        raise ValueError("unstack makes arrays of different lengths on the host. Under jit, use batch.mask.")
    sizes, values = np.asarray(core.cells.sizes), np.asarray(values)
    length = core.cells.boundary.shape[on == "simplices"]
    expected = (*sizes.shape[:-1], length, *[length] * (on == "pairs"))
    if sizes.ndim != 2 or values.shape[: len(expected)] != expected:
        raise ValueError(f"Values on the {on} of a batch need a shape that starts {expected}, not {values.shape}.")
    return [x[:k, :k] if on == "pairs" else x[:k] for x, k in zip(values, sizes[:, int(on == "simplices")].tolist())]


def member_cores(networks: Sequence[Any]) -> list[Core]:
    if not networks or not all(isinstance(net, Network) and net.weights.ndim == 1 for net in networks):
        raise ValueError("Stacking needs one or more single networks, each built with jres.Network(K, p).")
    cores = [core_of(net) for net in networks]
    if len(degrees := sorted({core.degree for core in cores}, key=str)) > 1:
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degrees}.")
    if len({core.share for core in cores}) > 1:
        raise ValueError("Stacked networks must agree on both_directions.")
    if is_traced([core.cells.boundary.index for core in cores]):
        raise ValueError(
            "Stacking plans on the host. Call it outside jit and pass the batch in, or for traced edges map "
            "Network.from_edges with jax.vmap."
        )
    if any(core.members is not None and np.any(np.asarray(core.members.faulty)) for core in cores):
        raise ValueError("A network to be stacked was built from traced edges that were out of range.")
    return cores


def joined_weights(weights: Sequence[Any]) -> Any:
    """On the host, since the device would compile for each list of shapes. All copies start before any is awaited."""
    if is_traced(weights):
        dtype = np.result_type(*(w.dtype for w in weights))
        return jnp.concatenate([w.astype(dtype) for w in weights])
    return np.concatenate(jax.device_get(list(weights)))


def batch_method(methods: Sequence[Method], cells: Cells, order: int, float64: bool) -> Method:
    """The method that does what any member's does, for these padded cells."""
    allow_zero, automatic = any(method.allow_zero for method in methods), any(method.automatic for method in methods)
    stable = any(method.solver == Stable(float64=method.solver.float64) for method in methods)
    if allow_zero and not cells.is_graph:
        check_servable(cells, order, "allow_zero=True above graphs")
    small = not cells.is_graph and (allow_zero or (automatic and order <= GUARDED_RANK and can_serve(cells, order)))
    return Method((Stable if stable else Dense)(float64=float64), automatic, stable or small, allow_zero)


def padded_plan(cells: Cells, policy: Policy, rank: int, cholesky: bool = False) -> Plan:
    check_dense((rank, rank), "Each member of a batch", "Keep large networks out of the batch.")
    if cells.is_graph and not cholesky:
        return dense_graph_plan(cells, policy)
    return CholeskyPlan(*grounded(cells, rank + -rank % 4 if rank > 16 else rank), policy)  # halves need no copies


def _all_chose_dense(methods: Sequence[Method]) -> bool:
    return all(method == Method(Dense(float64=method.solver.float64), False, False, False) for method in methods)


def _template(like: Network, cores: Sequence[Core], sizes: Sequence[int]) -> Core:
    template = core_of(like)
    if template.weights.ndim != 2 or template.names is not None or template.members is not None:
        raise ValueError("like must be a batch from stack or batches.")
    if (template.degree, template.share) != (cores[0].degree, cores[0].share):
        raise ValueError(f"like must have the networks' own degree, {cores[0].degree}, and the same both_directions.")
    if not template.method.allow_zero and any(core.method.allow_zero for core in cores):
        raise ValueError("These networks allow zeros, and like does not. Build both with allow_zero=True.")
    room = *template.cells.boundary.shape[::-1], template.plan.columns.shape[0]
    for what, size, most in zip(("simplices", "faces", "independent faces"), sizes, room):
        if size > most:
            raise ValueError(f"A network with {size} {what} does not fit like, which has room for {most}.")
    return template


def _refitted(template: Core, cells: Cells) -> Plan:
    plan: Any = template.plan
    if plan.is_exact(Check.RESISTANCE):
        return graph_plans_like(plan, cells)
    return CholeskyPlan(*grounded(cells, plan.columns.shape[0]), plan.policy)
