"""Putting results that were computed elsewhere into PyTorch's graph of derivatives."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

Gradients = Sequence[torch.Tensor | None]
Pullback = Callable[[Sequence[torch.Tensor], Gradients], Gradients]
"""From the saved tensors and the gradients of the results to those of the inputs. None stands for an unused result."""


def attached(
    results: Sequence[torch.Tensor], inputs: Sequence[torch.Tensor], pullback: Pullback, saved: Sequence[torch.Tensor]
) -> list[torch.Tensor]:
    """The results, which now depend on the inputs by way of `pullback`."""
    _anchor, *outputs = _Node.apply(results, pullback, saved, *inputs)
    return outputs


class _Node(torch.autograd.Function):
    """Its first output is an empty tensor, the anchor. Whatever depends on that depends on all the inputs."""

    @staticmethod
    def forward(ctx: Any, results: Sequence[torch.Tensor], pullback: Any, saved: Any, *inputs: torch.Tensor) -> Any:
        anchor = torch.empty(0)
        ctx.save_for_backward(anchor, *saved)
        ctx.set_materialize_grads(False)
        ctx.pullback = pullback
        return anchor, *results

    @staticmethod
    def backward(ctx: Any, _of_anchor: Any, *of_results: torch.Tensor | None) -> Any:
        anchor, *saved = ctx.saved_tensors  # This raises PyTorch's usual error if the graph has been freed.
        used = [gradient for gradient in of_results if gradient is not None]
        if not used:
            return (None,) * len(ctx.needs_input_grad)
        of_inputs = ctx.pullback(saved, of_results)
        if torch.is_grad_enabled():
            # This is `create_graph=True`. PyTorch's `once_differentiable` would let these gradients pass for constants
            # whenever those of the results are constant, and a Hessian would then be silently zero.
            of_inputs = attached(of_inputs, [anchor, *used], _refuse_second_derivative, saved=())
        return None, None, None, *of_inputs


def _refuse_second_derivative(*_: Any) -> Gradients:
    raise NotImplementedError(
        "jres.to_torch has no second derivative: its gradient cannot be differentiated again. Take the first "
        "derivative inside the function, with jax.grad, and let PyTorch differentiate that."
    )
