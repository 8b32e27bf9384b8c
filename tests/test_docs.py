"""The manual and the notebooks run."""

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
WITHOUT_EXAMPLES = {"benchmarks.md", "changelog.md", "command.md", "conventions.md", "paper.md", "reference.md"}
NOT_RUN_HERE = WITHOUT_EXAMPLES | {"pytorch.md"}  # `make test-torch` runs that page.


def run(cells, name, x64):
    matplotlib.use("agg")
    namespace = {}
    with jax.enable_x64(x64):
        for cell in cells:
            exec(compile(cell, name, "exec"), namespace)


def examples_of(text):
    """The blocks of Python. A fence that this cannot read is an error, so that no example is passed over."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    assert len(re.findall("```|~~~", text)) == 2 * len(blocks), "a fence is indented, unclosed or has options"
    assert {language for language, _ in blocks} <= {"python", "sh", "text", "json"}
    return [code for language, code in blocks if language == "python"]


@pytest.mark.parametrize("fence", ["```py\n", "```python title\n", "  ```python\n", "```python\r\n", "```\n"])
def test_an_example_that_would_be_passed_over_is_noticed(fence):
    with pytest.raises(AssertionError):
        examples_of(f"Text.\n\n{fence}raise ValueError\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_page_has_the_examples_that_it_should(page):
    assert bool(examples_of(page.read_text("utf-8"))) == (page.name not in WITHOUT_EXAMPLES)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("page", [page for page in PAGES if page.name not in NOT_RUN_HERE], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, lenient):
    monkeypatch.chdir(tmp_path)
    examples = examples_of(page.read_text("utf-8"))
    assert examples
    run(examples, page.name, x64=False)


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
