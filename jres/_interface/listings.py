"""Simplices as other libraries hold them, with Python objects for labels and a dictionary of attributes each."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .._arrays import as_numpy, is_tensor, is_traced
from .._complex import traced_error
from .._topology.labels import flatten, label_array
from .records import Records


def check_attribute(name: Hashable | None, attributes: list[Any], noun: str) -> None:
    """A misspelt name must not pass for a complex without weights."""
    if name not in (None, "weight") and attributes and not any(name in each for each in attributes):
        known = ", ".join(sorted({repr(key) for each in attributes for key in each})[:20]) or "none"
        raise ValueError(f"No {noun} has the attribute {name!r} to take weights from. Their attributes are: {known}.")


def listed_records(simplices: list[Any], weights: list[Any], vertices: Iterable[Any] = ()) -> Records:
    """Simplices with a weight or None each, and any further vertices."""
    listed = flatten(simplices, any_label=True)
    values, given = np.ones(len(listed.sizes)), np.zeros(len(listed.sizes), bool)
    for i, value in enumerate(weights):
        if is_tensor(value):
            value = as_numpy(value)
        if value is not None:
            try:
                values[i], given[i] = value, True
            except (TypeError, ValueError):
                if is_traced(value):
                    raise traced_error("An adapter") from None
                raise ValueError(
                    f"The simplex {listed.simplex(i)} has the weight {value!r}, which is not a number."
                ) from None
    return Records(listed, values, given, vertices=label_array(list(vertices), any_label=True))
