"""Imports point one way, at every depth of the package."""

import ast
import graphlib
import importlib.util
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_errors",
    "_progress",
    "_forks",
    "_jax",
    "_arrays",
    "_kernels",
    "_policy",
    "_spaces",
    "_linalg",
    "_topology",
    "_complex",
    "_operators",
    "_solvers",
    "_network",
    "_quantities",
    "_applications",
    "_interface",
]


def imports_of(path):
    """Every module that a file names, even inside a function or only for types."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = tuple(importlib.util.resolve_name("." * node.level + (node.module or ""), package).split("."))
            for alias in node.names:
                target = ROOT.joinpath(*source, alias.name)
                is_module = target.is_dir() or target.with_suffix(".py").exists()
                yield (*source, alias.name) if is_module else source


IMPORTS = {path.relative_to(ROOT).with_suffix("").parts: set(imports_of(path)) for path in ROOT.glob("jres/**/*.py")}


def check_no_cycle(imports):
    """An import counts between the two files or folders, side by side, in which its ends lie."""
    needs = defaultdict(set)
    for module, targets in imports.items():
        for target in targets:
            if ROOT.joinpath(*target).is_dir() and len(target) > 1:
                target = (*target, "__init__")
            depth = next((i for i, (a, b) in enumerate(zip(module, target)) if a != b), None)
            if depth:
                needs[module[: depth + 1]].add(target[: depth + 1])
    graphlib.TopologicalSorter(needs).prepare()
    return needs


def test_no_two_modules_or_folders_import_each_other():
    needs = check_no_cycle(IMPORTS)
    assert ("jres", "_solvers", "sparse", "symbolic") in needs["jres", "_solvers", "sparse", "elimination"]


def test_a_cycle_between_folders_is_noticed():
    with pytest.raises(graphlib.CycleError):
        check_no_cycle({("j", "s", "a", "x"): {("j", "s", "b", "y")}, ("j", "s", "b", "z"): {("j", "s", "a", "w")}})


def test_the_top_layers_are_in_the_documented_order():
    for module, targets in IMPORTS.items():
        for target in targets:
            if module[1] in LAYERS and target[0] == "jres" and len(target) > 1:
                assert LAYERS.index(target[1]) <= LAYERS.index(module[1]), module


def test_the_symbolic_analysis_knows_nothing_of_jax():
    symbolic = "jres", "_solvers", "sparse", "symbolic"
    targets = {target for module, targets in IMPORTS.items() if module[:4] == symbolic for target in targets}
    assert ("numpy",) in targets
    assert [target for target in targets if target[0] in ("jax", "equinox", "jres") and target[:4] != symbolic] == []


def test_other_layers_use_only_the_door_of_the_solvers():
    outside = {module: targets for module, targets in IMPORTS.items() if module[1] != "_solvers"}
    used = {target for targets in outside.values() for target in targets if target[:2] == ("jres", "_solvers")}
    assert used == {("jres", "_solvers"), ("jres", "_solvers", "choose")}


def test_only_one_folder_leans_on_the_extension_points_of_jax():
    unstable = {("jax", part) for part in ("extend", "interpreters", "experimental", "_src")}
    sparse = "jax", "experimental", "sparse"  # It only makes the matrices that a caller asks for.
    users = {
        module[1]
        for module, targets in IMPORTS.items()
        for target in targets
        if target[:2] in unstable and target[:3] != sparse
    }
    assert users == {"_jax"}
