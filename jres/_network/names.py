"""The labels of a network's simplices, kept so that error messages can name a simplex as the user does.

The labels are in a `Skeleton`, which is not an array and so must be a static field. But `jit` compiles again for each
distinct static value, and networks of one shape should share compiled code. So the skeleton is hidden from that
comparison. The price is that a network returned by `jit` may hold the skeleton of another, for which the code was first
compiled. Only leaves pass through `jit` unchanged, so a leaf, the fingerprint, says which skeleton is the right one.
"""

import weakref
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import UInt32

from .._arrays import is_traced
from .._linalg.products import Table
from .._topology.skeleton import Skeleton

# This much of a digest makes a collision negligible. It is stored as two uint32, which survive when x64 is off.
_FINGERPRINT_BYTES = 8

_skeletons_by_fingerprint: weakref.WeakValueDictionary[bytes, Skeleton] = weakref.WeakValueDictionary()
"""Where to find the right skeleton when a network holds the wrong one. It keeps none of them alive."""


class _HeldSkeleton:
    """Keeps a skeleton alive. All instances compare equal, so that `jit` cannot tell them apart."""

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _HeldSkeleton)

    def __hash__(self) -> int:
        return 0


class Names(eqx.Module):
    """A reference to the labels of a complex, which passes through `jit` without causing a compilation."""

    fingerprint: UInt32[Table, "*batch 2"]
    """The start of the digest of the skeleton that has the labels."""
    held: _HeldSkeleton = eqx.field(static=True)
    """That skeleton, or after `jit` possibly another."""

    @staticmethod
    def of(skeleton: Skeleton) -> "Names":
        """The names of this skeleton's simplices."""
        fingerprint = _fingerprint_of(skeleton)
        _skeletons_by_fingerprint[fingerprint] = skeleton
        return Names(np.frombuffer(fingerprint, np.uint32), _HeldSkeleton(skeleton))

    def simplex(self, p: int, position: int) -> Any:
        """The labels of the p-simplex at this position, or None if the fingerprint is traced or the labels are gone."""
        skeleton = self.skeleton()
        return None if skeleton is None else skeleton.name(p, position)

    def skeleton(self) -> Skeleton | None:
        """None if the fingerprint is traced or the skeleton is gone."""
        if is_traced(self.fingerprint):
            return None
        fingerprint = np.asarray(self.fingerprint).tobytes()
        if _fingerprint_of(self.held.skeleton) == fingerprint:
            return self.held.skeleton
        return _skeletons_by_fingerprint.get(fingerprint)


def _fingerprint_of(skeleton: Skeleton) -> bytes:
    return skeleton.digest[:_FINGERPRINT_BYTES]
