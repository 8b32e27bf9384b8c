"""The solvers that a caller may name. They hold only options, and `choose` turns each into a plan."""

import dataclasses
from numbers import Real

from ..._errors import check_positive


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver:
    """A way to solve with B W Bᵀ. `float64=False` computes in the weights' own precision."""

    float64: bool = True

    def __repr__(self) -> str:
        changed = [field.name for field in dataclasses.fields(self) if getattr(self, field.name) != field.default]
        options = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({options})"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Dense(Solver):
    """Dense Cholesky of B_S W B_Sᵀ, where S is a row basis of B. Networks of one shape share its compiled code.

    It loses digits in proportion to the spread of the weights. A graph that allows zeros gets a dense elimination
    without subtraction instead, which does not.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about rank³ operations and rank² memory.
    """


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Sparse(Solver):
    """Elimination in an order that keeps the factor sparse, and a backward sweep that visits only its entries.

    On a graph it is the elimination without subtraction, which is accurate at any spread of weights. Otherwise it
    is the factorisation L D Lᵀ of B_S W B_Sᵀ with selected inversion. Where the cycle space gives a cheaper matrix,
    as on surfaces and tetrahedral meshes, r comes from that. The kernels are accurate at any spread in every degree.

    Args:
        max_bytes: refuse a plan that needs more memory than this. By default, half of the device's memory.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(n^1.5) operations on a surface of n faces, and O(n²) in a volume.
    """

    max_bytes: float | None = None

    def __post_init__(self) -> None:
        if self.max_bytes is not None and not (isinstance(self.max_bytes, Real) and self.max_bytes >= 0):
            raise ValueError(f"max_bytes must be a positive number of bytes, such as 4e9, not {self.max_bytes!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Stable(Solver):
    """Full relative accuracy of values and derivatives at any spread of weights, traced ones included.

    With the kernels it is `Sparse()`. In plain JAX a graph of any size gets the elimination without subtraction. Above
    graphs, a call that meets uneven weights or an ill-conditioned B picks a column basis F of heavy simplices, on the
    device, and factors C W Cᵀ for C = B_SF⁻¹ B_S. That matrix is well conditioned once its diagonal is scaled. Solves
    on a small graph do the same. B must then hold integers.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: that of `Sparse()` or `Dense()`. The heavy basis adds about 4 m rank² operations and m rank memory.
    """


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Iterative(Solver):
    """Conjugate gradients on B W Bᵀ with a diagonal preconditioner, for complexes too large to factor.

    It suits chains, chosen pairs and `estimate_resistance`; `resistance` takes one solve a simplex. A solve
    that does not converge raises a `RuntimeError`, or gives NaN when traced.

    Args:
        rtol: the relative residual to reach. By default 1e-11, or 1e-4 when computing in float32.
        max_steps: the most steps of one solve. By default ten times the rank, and 100 more.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(m) memory, and O(m) operations a step, for m simplices.
    """

    rtol: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.rtol is not None:
            check_positive("rtol", self.rtol, below=1)
        if self.max_steps is not None:
            check_positive("max_steps", self.max_steps, integer=True)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Eigh(Solver):
    """(B W Bᵀ)⁺ by eigendecomposition, cut at the exact rank. A reference: `Dense()` is faster and more accurate.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about 10 n³ operations for n faces. A batch runs one member at a time.
    """
