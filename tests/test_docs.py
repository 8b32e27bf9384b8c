"""The manual and the notebooks run, and the layers of the package hold."""

import ast
import doctest
import importlib.metadata
import inspect
import json
import re
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import jres

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LAYERS = [
    "_errors",
    "_progress",
    "_arrays",
    "_policy",
    "_spaces",
    "_linalg",
    "_topology",
    "_complex",
    "_solvers",
    "_network",
    "_operators",
    "_quantities",
    "_applications",
    "_interface",
]


def run(cells, name, x64):
    matplotlib.use("agg")
    namespace = {}
    with jax.enable_x64(x64):
        for cell in cells:
            exec(compile(cell, name, "exec"), namespace)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, lenient):
    monkeypatch.chdir(tmp_path)
    run(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL), page.name, x64=False)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run(path, lenient):
    cells = [
        "".join(cell["source"]) for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"
    ]
    run(cells, path.name, x64="jax_enable_x64" in cells[0])


def test_notebooks_hold_their_pictures():
    for path in NOTEBOOKS:
        cells = json.loads(path.read_text("utf-8"))["cells"]
        drawn = [
            str(cell["outputs"])
            for cell in cells
            if cell["cell_type"] == "code" and "plot" in "".join(cell["source"][-2:])
        ]
        assert drawn
        assert all("image/png" in outputs for outputs in drawn), path


@pytest.mark.slow
@pytest.mark.parametrize("name", jres.__all__)
def test_docstring_examples_hold(name):
    with jax.enable_x64(False), np.printoptions(precision=4):
        for example in doctest.DocTestFinder().find(getattr(jres, name), name, False, {"jax": jax, "jres": jres}):
            assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", ["Complex", "read", "write", "from_networkx", "from_edge_index"])
def test_a_builder_has_an_example_that_holds_with_no_names_given(name):
    example = doctest.DocTestParser().get_doctest(getattr(jres, name).__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_every_export_is_in_the_reference_with_its_arguments_and_cost():
    assert sorted(
        re.findall(r"^::: jres\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    ) == sorted(jres.__all__)
    for name in jres.__all__:
        item = getattr(jres, name)
        assert item.__doc__, name
        if inspect.isfunction(item):
            arguments = item.__doc__.partition("Args:")[2]
            assert [
                key for key in inspect.signature(item).parameters if not re.search(rf"\b{key}\b", arguments)
            ] == [], name
            assert re.search("[Cc]ost|linear time", item.__doc__), name


def test_the_version_is_the_installed_one():
    assert jres.__version__ == importlib.metadata.version("jres")


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_imports_point_one_way():
    for path in (ROOT / "jres").rglob("*.py"):
        parts = path.relative_to(ROOT / "jres").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and parts[0] in LAYERS:
                assert LAYERS.index(node.module.partition(".")[0]) <= LAYERS.index(parts[0]), path
