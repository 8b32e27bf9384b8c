"""Programs written against a release keep working."""

import functools
import inspect
from pathlib import Path

import pytest

import jres

RELEASED = Path(__file__).with_name("released_signatures.txt").read_text("utf-8").splitlines()
WIDENED = {("Network", "p")}
"""Arguments that have since been given a default."""


def parameters(text):
    namespace = {"inf": float("inf")}
    exec(f"def function({text}: pass", namespace)
    return inspect.signature(namespace["function"]).parameters


def breaks(name, old, new):
    positional = [[p.name for p in each.values() if p.kind is not p.KEYWORD_ONLY] for each in (old, new)]
    changed = [
        key for key in old if key not in new or (new[key].default != old[key].default and (name, key) not in WIDENED)
    ]
    required = [key for key, p in new.items() if key not in old and p.default is p.empty and not key.startswith("_")]
    return changed + required + ["order"] * (positional[1][: len(positional[0])] != positional[0])


def test_released_calls_still_bind():
    for line in RELEASED:
        name, _, arguments = line.partition("(")
        item = functools.reduce(getattr, name.split("."), jres)
        assert not arguments or breaks(name, parameters(arguments), inspect.signature(item).parameters) == [], name


@pytest.mark.parametrize("new", ["b, a, *, c=1)", "a, b, *, c=2)", "a, b, d, *, c=1)", "a, *, b, c=1)", "a, b)"])
def test_a_break_is_noticed(new):
    assert breaks("f", parameters("a, b, *, c=1)"), parameters(new))
