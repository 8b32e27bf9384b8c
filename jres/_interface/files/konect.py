"""KONECT's edge lists: `% kind weights`, then rows of two vertices, a weight and a time."""

import dataclasses
import re

import numpy as np

from ..._topology.labels import Ragged, label_array
from ..records import Records, notice
from .tables.grid import Options
from .tables.lists import read_list

_HEADER = re.compile(r"\s*+%\s*+(sym|asym|bip)\s++(\w++)\s*+(?:% *+(\d++) +\d+ +\d+ *\n)?", re.IGNORECASE)
_THREE_COLUMNS = re.compile(r"(\s*+%.*+)*+\s*+(\S++[ \t]++){2}\S")


def read_konect(text: str, options: Options) -> Records:
    if not (header := _HEADER.match(text)):
        raise ValueError("line 1: expected a KONECT header such as `% sym unweighted`.")
    kind, weighting = header[1].lower(), header[2].lower()
    if weighting == "dynamic":
        raise ValueError("a dynamic KONECT network lists additions and removals of edges, not one graph.")
    has_third = _THREE_COLUMNS.match(text) is not None
    weights = options.weights
    if weights is None or weights is True:
        weights = 2 if has_third and weighting != "unweighted" else False
    records = read_list(text, dataclasses.replace(options, columns=(0, 1), weights=weights, header=False))
    labels, sizes = records.labelled()
    if (sizes != 2).any() and records.lines is not None:
        raise ValueError(f"line {records.lines[(sizes != 2).argmax()]}: an end of the edge is missing.")
    if weighting == "positive" and records.weights is None:  # repeated edges are parallel
        records.weights = np.ones(len(sizes))
    records.parallel = kind == "sym" and (weighting == "positive" or weighting.startswith("multi"))

    if header[3] and header[3] != str(len(sizes)):
        notice(f"The header promises {header[3][:20]} edges, but the file lists {len(sizes)}.")
    if weighting in ("weighted", "multiweighted", "signed", "multisigned") and options.weights is None and has_third:
        if "signed" in weighting and records.weights is not None and (records.weights < 0).any():
            raise ValueError(
                "the network is signed, and a conductance cannot be negative. `weights=False` drops signs."
            )
        notice("Took the network's ratings for conductances; the option `weights` settles it.")
    if kind == "asym":
        notice("The network is directed. Directions are ignored.")
    if kind == "bip":
        notice("The network is bipartite and numbers each side from 1, so its labels are (0, left) and (1, right).")
        records.names = None
        records.simplices = Ragged(label_array([(i % 2, label) for i, label in enumerate(labels.tolist())]), sizes)
    records.heeded = ("weights", "delimiter", "decimal")
    records.description = f"a KONECT network ({kind}, {weighting})"
    return records
