"""What the name of a column says about it."""

import enum
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

_WEIGHT = re.compile(r"(edge)?(weights?|conductances?)(s|siemens)?")
_LIKELY_WEIGHT = re.compile(r"w|value|strength")
_RESISTANCE = re.compile(r"resistances?(ohms?|ω)?|ohms?")
_DESCRIPTIVE = re.compile(
    r"(edge|link|row)?(id|index|idx|key|name|label|type|kind)|sign|year|ts|unixts|.*(time|timestamp|date)|la?t|lo?ng?"
)
_VERTEX_STEM = re.compile(r"|(node|vertex|vertices|simplex)(id)?|id")
_COMMON = re.compile(
    r"(node|vertex|neighbou?r|user|item|person|friend|follow(er|ee)|actor|(co)?author|gene|protein|city)s?(id|name)?"
)
_FIRST = "source|src|from|origin|start|tail|parent|sender|subject|row"
_SECOND = "target|tgt|dst|dest|destination|to|end|head|sink|child|receiver|recipient|object|col|column"
_LETTER_RUNS = ("abcdefgh", "ijkl", "uv", "xyz")


class Evidence(enum.IntEnum):
    """Why some columns seem to be the vertices, strongest first."""

    PLAIN_WORDS = 0  # source, target
    NUMBERED_VERTICES = 1  # node1, node2
    OTHER_WORDS = 2  # start, end
    RELATED_WORDS = 3  # from_bus, to_bus
    NUMBERED = 4  # gene1, gene2


class Group(NamedTuple):
    """Columns whose names make them the vertices."""

    evidence: Evidence
    columns: list[int]

    @property
    def is_sure(self) -> bool:
        return self.evidence <= Evidence.OTHER_WORDS


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name[:200].casefold())


def is_index(name: str) -> bool:
    """The column of row numbers that pandas and R write."""
    return re.fullmatch(r"|unnamed\d+", key(name)) is not None


def is_descriptive(name: str) -> bool:
    """Neither a vertex nor a weight, such as an edge's id or time."""
    return _DESCRIPTIVE.fullmatch(key(name)) is not None


def is_common_name(name: str) -> bool:
    """A word that more often names a column than a vertex."""
    return _COMMON.fullmatch(key(name)) is not None or is_descriptive(name)


def is_resistance(name: str) -> bool:
    return _RESISTANCE.fullmatch(key(name)) is not None


def weight_columns(names: list[str]) -> list[int]:
    """The columns that may hold the weights, best first."""
    keys = list(map(key, names))
    patterns = (_WEIGHT, _LIKELY_WEIGHT, _RESISTANCE)
    return [i for pattern in patterns for i, each in enumerate(keys) if pattern.fullmatch(each)]


def vertex_columns(names: list[str]) -> list[Group]:
    """The groups of columns that may hold the vertices, best first."""
    keys = ["" if is_index(name) else key(name) for name in names]
    return sorted([*_ends(keys), *_families(keys)])


def _ends(keys: list[str]) -> Iterator[Group]:
    """Pairs such as `source, target` and `from_bus, to_bus`."""

    def by_rest(roles: str) -> dict[str, tuple[int, str]]:
        found: dict[str, tuple[int, str]] = {}
        for role, (i, each) in itertools.product(roles.split("|"), enumerate(keys)):
            for rest in {each.removeprefix(role), each.removesuffix(role)} - {each}:
                found.setdefault("" if _VERTEX_STEM.fullmatch(rest) else rest, (i, role))
        return found

    firsts, seconds = by_rest(_FIRST), by_rest(_SECOND)
    for rest in sorted(firsts.keys() & seconds.keys()):
        (first, role), (second, _) = firsts[rest], seconds[rest]
        if first != second and (rest in ("name", "label") or not is_descriptive(rest)):
            if role in ("source", "src", "from") and not rest:
                yield Group(Evidence.PLAIN_WORDS, [first, second])
            elif role in ("source", "src", "from", "origin", "start", "tail") and rest in ("", "name"):
                yield Group(Evidence.OTHER_WORDS, [first, second])
            else:
                yield Group(Evidence.RELATED_WORDS, [first, second])


def _families(keys: list[str]) -> Iterator[Group]:
    """Names that count up, such as `v0, v1, v2` and `gene_a, gene_b`, or a vertex's name that repeats."""
    members: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for i, each in enumerate(keys):
        if match := re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", each):
            members.setdefault((match[1] + match[3], "0"), []).append((int(match[2]), i))
        elif each and _VERTEX_STEM.fullmatch(each) and each != "id":
            same = members.setdefault((each, ""), [])
            same.append((len(same), i))
        for run in _LETTER_RUNS:
            if each and each[-1] in run:
                members.setdefault((each[:-1], run), []).append((run.index(each[-1]), i))
    for (stem, run), family in members.items():
        family.sort()
        lowest = min(family[0][0], int(run == "0"))
        counting = [i for place, (count, i) in enumerate(family, lowest) if count == place]
        is_named = bool(_VERTEX_STEM.fullmatch(stem)) and bool(stem or run in ("ijkl", "uv"))
        if len(counting) > 1 and (is_named or not is_descriptive(stem)):
            is_sure = is_named or (stem, run) in (("v", "0"), ("n", "0"))
            yield Group(Evidence.NUMBERED_VERTICES if is_sure else Evidence.NUMBERED, sorted(counting))
