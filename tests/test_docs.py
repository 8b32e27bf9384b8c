"""The manual and the notebooks run, and the layers of the package hold."""

import ast
import json
import re
from pathlib import Path

import jax
import matplotlib
import pytest

import jres

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL), page.name, x64=False)


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path):
    cells = [
        "".join(cell["source"]) for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"
    ]
    run(cells, path.name, x64="jax_enable_x64" in cells[0])


def test_reference_lists_every_export():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in jres.__all__ if not re.search(rf"`{name}\b", text)] == []
    assert [name for name in jres.__all__ if not getattr(jres, name).__doc__] == []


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
