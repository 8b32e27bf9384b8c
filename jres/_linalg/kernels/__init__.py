"""Nests of loops that a CPU runs as one native function.

XLA starts each operation of a loop by itself, in about 50 ns, and compiles each apart. But it compiles a loop that
moves few bytes as a whole, and marks the call with an attribute. A kernel is a call with that mark, so its loops can
have the lengths that the data gives, with no padding. Other devices ignore the mark.

A kernel may slice, update slices and do elementwise arithmetic. Products, scatters and long sums belong to libraries
that it cannot call. `vmap` would turn its slices into those, so a batch is noted and dealt with in the lowering.
"""

from .loops import Index, added_to_item, item, loop, loop_down, with_item
from .lowering import LANES, Shapes
from .primitive import run_kernel

__all__ = ["LANES", "Index", "Shapes", "added_to_item", "item", "loop", "loop_down", "run_kernel", "with_item"]
