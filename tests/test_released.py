"""Programs written against a release keep working."""

import functools
import inspect
from pathlib import Path

import pytest

import jres

RELEASED = Path(__file__).with_name("released_signatures.txt").read_text("utf-8").splitlines()


def parameters(text):
    namespace = {"inf": float("inf")}
    exec(f"def function({text}: pass", namespace)
    return inspect.signature(namespace["function"]).parameters


def breaks(old, new):
    positional = [[p.name for p in each.values() if p.kind is not p.KEYWORD_ONLY] for each in (old, new)]
    changed = [key for key in old if key not in new or new[key].default != old[key].default]
    required = [key for key, p in new.items() if key not in old and p.default is p.empty and not key.startswith("_")]
    return changed + required + ["order"] * (positional[1][: len(positional[0])] != positional[0])


def test_released_calls_still_bind():
    for line in RELEASED:
        name, _, arguments = line.partition("(")
        owner, _, attribute = name.rpartition(".")
        if owner and attribute in getattr(getattr(jres, owner), "__dataclass_fields__", ()):
            continue  # A field without a default is no attribute of its class.
        item = functools.reduce(getattr, name.split("."), jres)
        assert not arguments or breaks(parameters(arguments), inspect.signature(item).parameters) == [], name


def test_every_export_is_on_the_list():
    assert {line.partition("(")[0] for line in RELEASED} >= set(jres.__all__)


@pytest.mark.parametrize("new", ["b, a, *, c=1)", "a, b, *, c=2)", "a, b, d, *, c=1)", "a, *, b, c=1)", "a, b)"])
def test_a_break_is_noticed(new):
    assert breaks(parameters("a, b, *, c=1)"), parameters(new))
