"""A basis of heavy cells, chosen on the device, in which M is well conditioned whatever the weights and the torsion.

Gauss–Jordan elimination finds T such that T C is the identity on the columns of the basis. Call the root of a cell's
weight its size. An entry of T C then has as its gain its magnitude times the size of its column, over the size of its
row's own cell. The elimination pivots on the largest gain until none is much above 1. Then T M Tᵀ, with its diagonal
scaled, is the identity plus a modest positive part.

That argument needs the zeros of T C to be exact. So the same steps also run modulo a prime, where nothing rounds, and
an entry whose residue is 0 is set to 0.

`system` is the way in, and `tableau` is the elimination. For a large matrix `search` first does most of its work.
"""

from .system import can_serve, check_servable, heavy_members_at_once, in_heavy_basis

__all__ = ["can_serve", "check_servable", "heavy_members_at_once", "in_heavy_basis"]
