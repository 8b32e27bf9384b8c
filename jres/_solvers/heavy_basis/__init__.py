"""A basis of heavy cells, chosen on the device, in which M is well conditioned at any spread of the weights.

Gauss–Jordan elimination takes the heaviest column that still has an entry in an unused row, until there is none. It
finds T such that T C is the identity on those columns. Every other column of T C then has entries only in the rows of
heavier ones, so T M Tᵀ is dominated by its diagonal.

That argument needs the zeros of T C to be exact. So the same steps also run modulo a prime, where nothing rounds, and
an entry whose residue is 0 is set to 0.

`system` is the way in. It leaves the elimination to `tableau` if the matrix is small, and otherwise to `search`.
"""

from .system import can_serve, check_servable, heavy_members_at_once, in_heavy_basis, order_of

__all__ = ["can_serve", "check_servable", "heavy_members_at_once", "in_heavy_basis", "order_of"]
