"""JAX functions as PyTorch operations. The other modules here import PyTorch, so they load on first use."""

import functools
from collections.abc import Callable
from typing import Any

from ..._errors import import_extra


def to_torch(function: Callable[..., Any]) -> Callable[..., Any]:
    """A JAX function as a compiled, differentiable function of PyTorch tensors.

    Arguments and results may be any pytrees. Tensors reach `function` as traced arrays, and so do the arrays of JAX and
    NumPy, such as those in a network. Anything else is static, so each new value compiles again. If a tensor is
    float64, the call runs with x64 on, and the floats in the other arguments are widened, unless they are tensors.

    Args:
        function: anything that `jax.jit` can trace.

    Returns:
        A function of the same arguments, which returns a tensor in place of each array, on the inputs' device. It has
        first derivatives in reverse mode. Any other derivative, and `torch.func`, raise `NotImplementedError`.

    Raises:
        ImportError: PyTorch is not installed.

    Cost: one compilation for each shape, and two more for the gradient. Each tensor is copied once, on its device.
    """
    if not callable(function):
        raise TypeError(f"to_torch takes a function, not a {type(function).__name__}. For an array use torch.tensor.")
    import_extra("torch", "torch")
    from .call import call

    # Unlike a closure, a partial function can be pickled along with a model that holds it.
    return functools.update_wrapper(functools.partial(call, function), function, updated=())
