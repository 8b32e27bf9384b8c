"""Different networks as one padded pytree."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import is_traced, to_device
from .._policy import current_policy
from .._solvers import choose
from .core import Core
from .network import Network, core_of, network_of
from .padding import least_shape, padded, shape_like
from .union import Union, gather


def stack(networks: Iterable[Network], *, like: Network | None = None) -> Network:
    """Pad networks of one degree into one pytree, for `jax.vmap`.

    Real simplices and vertices come first, as `mask` and `face_mask` show, and padding gives exact zeros.
    The batch is planned afresh, as `batches` plans. Of the members' solvers only two count: it is dense Cholesky if
    `Dense()` was chosen for every member, and has the accuracy of `Stable()` if any member does.

    Args:
        networks: single networks. Their weights may be traced.
        like: a batch whose members' shape to pad to. Batches with as many members then share compiled code.
            Without the kernels that holds only for small members: up to 256 vertices, or above graphs rank 600.

    Returns:
        A network whose arrays have one more axis in front.

    Raises:
        ValueError: if the degrees differ, or a member does not fit `like`.

    Cost: the analysis of every member, on the host. In a call, each may cost as much as the largest.

    Examples:
        >>> batch = jres.stack(jres.Network(jres.complete_complex(n), 1) for n in (2, 4))
        >>> [len(r) for r in jres.unstack(batch, jax.vmap(jres.resistance)(batch))]
        [1, 6]
    """
    cores = member_cores(list(networks), 1 if like is None else core_of(like).degree)
    first = cores[0]
    union = Union.of([core.host_cells() for core in cores])
    methods = [core.method for core in cores]
    members = np.arange(len(cores))
    if like is None:
        shape = least_shape(union, members)
        policy = current_policy(any(method.solver.float64 for method in methods), first.weights)
    else:
        template = _checked_template(like, cores)
        shape, policy, methods = shape_like(template, union), template.plan.policy, [template.method]
    tables = padded(union, members, shape, policy, solver=choose.solver_for_batch(methods))
    method = choose.method_of_batch(methods, tables.cells, tables.plan)

    weights = gather(joined_weights([core.weights for core in cores]), tables.weight_sources, fill=1)
    batch = Core(weights, tables.cells, tables.plan, method, first.degree, share=first.share)
    return network_of(to_device(batch, like=first.weights))


def member_cores(networks: Sequence[Any], degree: int | None = 1) -> list[Core]:
    """What the networks hold, once it is checked that they can form a batch. They join others of this degree."""
    if not networks or not all(isinstance(net, Network) and net.weights.ndim == 1 for net in networks):
        raise ValueError("Stacking needs one or more single networks, each built with jres.Network(K, p).")
    cores = _in_one_degree([core_of(net) for net in networks], degree)
    degrees = sorted({core.degree for core in cores}, key=str)
    if len(degrees) > 1:
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degrees}.")
    if len({core.share for core in cores}) > 1:
        raise ValueError("Stacked networks must agree on both_directions.")
    if is_traced([core.cells.boundary for core in cores]):
        raise ValueError(
            "Stacking plans on the host. Call it outside jit and pass the batch in, or for traced edges or matrices "
            "map Network.from_edges or Network.from_boundary with jax.vmap."
        )
    if any(core.members is not None and core.members.max_nodes is not None for core in cores):
        raise ValueError("A flat batch cannot be stacked, since its members would become one graph. Stack those.")
    if any(core.members is not None and np.any(np.asarray(core.members.faulty)) for core in cores):
        raise ValueError("A network to be stacked was built from traced edges that were out of range.")
    return cores


def _in_one_degree(cores: list[Core], degree: int | None) -> list[Core]:
    """A matrix that only happens to be a graph's, such as one with no cells, takes the degree of the other members."""
    fixed_degrees = {core.degree for core in cores if not _may_change_degree(core)}
    if len(fixed_degrees) == 1:
        (degree,) = fixed_degrees
    if degree == 1:
        return cores

    def converted(core: Core) -> Core:
        # Among complexes only a matrix without cells will do, since an edge is no triangle.
        if not _may_change_degree(core) or (degree is not None and np.any(core.cells.mask)):
            return core
        return core.replace(cells=core.host_cells().as_matrix(), degree=degree)

    return [converted(core) for core in cores]


def _may_change_degree(core: Core) -> bool:
    return core.degree == 1 and core.names is None and core.members is None and not is_traced(core.cells)


def joined_weights(weights: Sequence[Any]) -> Any:
    """On the host, since the device would compile for each list of shapes. All copies start before any is awaited."""
    if is_traced(weights):
        dtype = np.result_type(*(w.dtype for w in weights))
        return jnp.concatenate([w.astype(dtype) for w in weights])
    return np.concatenate(jax.device_get(list(weights)))


def _checked_template(like: Network, cores: Sequence[Core]) -> Core:
    template, first = core_of(like), cores[0]
    if template.weights.ndim != 2 or template.names is not None or template.members is not None:
        raise ValueError("like must be a batch from stack or batches.")
    if template.degree != first.degree or template.share != first.share:
        raise ValueError(f"like must have the networks' own degree, {first.degree}, and the same both_directions.")
    if not template.method.allow_zero and any(core.method.allow_zero for core in cores):
        raise ValueError("These networks allow zeros, and like does not. Build both with allow_zero=True.")
    if not template.method.whitening and any(core.method.whitening for core in cores):
        raise ValueError("One of these matrices is nearly singular, and none of those in like is. Leave like out.")
    return template
