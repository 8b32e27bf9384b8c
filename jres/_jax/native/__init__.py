"""Native loops: a nest of loops that a CPU runs as one compiled function.

XLA starts each operation of a loop by itself, in about 50 ns, and compiles each apart. But it compiles a loop that
moves few bytes as a whole, and marks that call with an attribute. We put the same mark on our own calls. Their loops
can then have the lengths that the data gives, with no padding. Other devices ignore the mark.

The mark is not a public interface, so `_policy` allows it only on the jaxlibs and platforms that are tested.

A native loop may slice, update slices and do elementwise arithmetic. It cannot call the libraries that XLA uses for
products, scatters and long sums. `vmap` would turn its slices into those, so a batch goes through `lanes` instead.
"""

from .loops import Index, added_to_item, item, loop, loop_down, with_item
from .lowering import LANES, has_mark, run_natively

__all__ = ["LANES", "Index", "added_to_item", "has_mark", "item", "loop", "loop_down", "run_natively", "with_item"]
