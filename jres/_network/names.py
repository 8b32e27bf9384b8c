"""The labels of simplices, for error messages."""

import weakref
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import UInt32

from .._arrays import is_traced
from .._linalg.products import Table
from .._topology.skeleton import Skeleton

_living: weakref.WeakValueDictionary[bytes, Skeleton] = weakref.WeakValueDictionary()


class _Held:
    """All compare equal, so that networks of one shape share compiled code. `jit` may then return another's."""

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Held)

    def __hash__(self) -> int:
        return 0


class Names(eqx.Module):
    """A leaf says whose labels they are, since only leaves pass through `jit` unchanged."""

    fingerprint: UInt32[Table, "*batch 2"]
    held: _Held = eqx.field(static=True)

    @staticmethod
    def of(skeleton: Skeleton) -> "Names":
        _living[key := skeleton.digest[:8]] = skeleton
        return Names(np.frombuffer(key, np.uint32), _Held(skeleton))

    def simplex(self, p: int, position: int) -> Any:
        """None where the labels are gone."""
        key = b"" if is_traced(self.fingerprint) else np.asarray(self.fingerprint).tobytes()
        skeleton = self.held.skeleton if self.held.skeleton.digest[:8] == key else _living.get(key)
        return None if skeleton is None else skeleton.name(p, position)
