"""The nverts/simplices pair: the vertices of all simplices end to end, cut by the sizes in the other file."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Int

from ..._topology.labels import Ragged
from ..records import Records
from .text import decode, integers, load, naming, tokenised

PAIR_PARTS = ("simplices.txt", "nverts.txt")
TU_PARTS = ("_A.txt", "_graph_indicator.txt", "_edge_attributes.txt", "_graph_labels.txt", "_graph_attributes.txt")


def is_half_of_pair(path: Path, start: str) -> bool:
    """One number a line is half of a pair even if the other half is missing, which is then an error."""
    is_named_so = _prefix(path, PAIR_PARTS) is not None
    return is_named_so and bool(re.fullmatch(r"(\s*+\d++ *+\n)++\s*+\d*", start) or companion(path))


def companion(path: Path) -> Path | None:
    """The other file of a pair."""
    return sibling(path, PAIR_PARTS, "nverts.txt" if "simplices.txt" in path.name.lower() else "simplices.txt")


def sibling(path: Path, parts: tuple[str, ...], wanted: str) -> Path | None:
    """Among files whose names differ only in their last part, the wanted one, zipped or not and in any letter case."""
    if (prefix := _prefix(path, parts)) is None or not path.parent.is_dir():
        return None
    name = prefix + wanted.lower()
    return next((other for other in sorted(path.parent.iterdir()) if other.name.lower() in (name, f"{name}.gz")), None)


def _prefix(path: Path, parts: tuple[str, ...]) -> str | None:
    name = path.name.lower().removesuffix(".gz")
    return next((name.removesuffix(part) for part in map(str.lower, parts) if name.endswith(part)), None)


def read_pair(path: Path, text: str, encoding: str | None) -> Records:
    if (other := companion(path)) is None:
        raise ValueError("the other file of its pair is missing; NAME-nverts.txt and NAME-simplices.txt go together.")
    with naming(other):
        theirs = numbers(decode(load(other), encoding))
    ours = numbers(text)
    (lines, vertices), (size_lines, sizes) = (ours, theirs) if "simplices.txt" in path.name.lower() else (theirs, ours)
    if (sizes < 1).any():
        raise ValueError(f"the size on line {size_lines[sizes.argmin()]} of the nverts file is not positive.")
    if (total := sum(sizes.tolist())) != len(vertices):
        raise ValueError(f"there are {len(vertices):,} vertices, but the sizes in the nverts file sum to {total:,}.")
    first_lines = lines[np.cumsum(sizes) - sizes]
    return Records(Ragged(vertices, sizes), lines=first_lines, description="an nverts/simplices pair")


def numbers(text: str) -> Int[np.ndarray, "2 k"]:
    """The line and the value of each integer."""
    entries = ((line, value) for line, words in tokenised(text, "#") for value in integers(words, line, -(2**63)))
    return np.fromiter(entries, (np.int64, 2)).T
