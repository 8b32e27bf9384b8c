"""Whatever a file holds, the outcome is a complex or a `ValueError`, and it comes soon."""

import contextlib
import random
import re
import time
from pathlib import Path

import pytest

import jres
from tests.interface.outcomes import with_notices

INPUTS = Path(__file__).parent / "inputs"
SEEDS = {
    **{path.name: path.read_bytes() for path in sorted(INPUTS.iterdir()) if path.suffix not in (".md", ".vtu", ".vtk")},
    "a.obj": b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1/1 2/1 \\\n -2//1 -1\nl 1 3\n",
    "a.net": b'*Vertices 3\n1 "a"\n2 b\n3 c\n*Edges\n1 2 5\n*Arcslist\n2 1 3\n*Matrix\n0 1 0\n1 0 0\n0 0 0\n',
    "a.multiline_adjlist": b"a 2\nb {'weight': 2}\nc {}\nb 0\n",
    "a.gml": b'graph [ node [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 weight 5 ] ]',
    "a.json": b'[{"v0": [0, 1], "v1": "b", "weight": 2}, {"v0": 3, "v1": "b", "weight": 0.5}]',
    "a.mtx": b"%%MatrixMarket matrix array real symmetric\n2 2\n1\n-1\n1\n",
    "a.g": b"# note\nK:=SC([[1..3],['a',4,]]);",
    "a.top": b"_application topaz\n\nFACETS\n{0 1 2}\n{1 2 3}\n",
    "a-simplices.txt": b"1\n2\n3\n",
}
del SEEDS["expected.json"], SEEDS[".gitattributes"]
PIECES = [
    *(character.encode() for character in " \t\n\r,;|\"'#%{}()[]\\-+.:*/\0é²٣"),
    *b'0 1 2 -1 007 1e400 1e-320 0.5 1,5 nan inf NA null true [] {} "" list face source weight sep= \xff'.split(),
    *b"< > </ /> &amp; &#0; &x; <edge <data> </edge> <graph> <default/> <node/> <![CDATA[ edge node".split(),
    b"9" * 10,
    b"9" * 30,
]
OPTIONS = [
    *[{}] * 8,
    *({"weights": value} for value in (True, False, 1, "weight")),
    *({"header": value} for value in (True, False)),
    *({"format": value} for value in ("list", "matrix", "adjlist")),
    *({"columns": [0, 2]}, {"delimiter": ","}, {"decimal": ","}, {"resistances": True}, {"max_dim": 1}),
]


def mutated(content, generator):
    tokens = re.findall(rb"[\w.]+|[^\w.]", content)
    for _ in range(generator.randint(1, 3)):
        start = generator.randrange(len(tokens) + 1)
        stop = start + generator.choice([0, 1, 1, 1, 4, len(tokens)])
        tokens[start:stop] = generator.choice(
            [[], [generator.choice(PIECES)], [generator.choice(PIECES)], tokens[start : start + 6]]
        )
    return b"".join(tokens)


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [8, pytest.param(50, marks=pytest.mark.repeats)])
def test_damaged_files(read, tmp_path, rounds):
    (tmp_path / "a-nverts.txt").write_text("3\n")
    generator, complexes = random.Random(rounds), 0
    for name, content in SEEDS.items():
        for _ in range(rounds):
            with contextlib.suppress(ValueError):
                K = with_notices(read, mutated(content, generator), name, **generator.choice(OPTIONS))[0]
                complexes += isinstance(K, jres.Complex)
    assert complexes > rounds * len(SEEDS) / 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("name", ["a.txt", "a.obj", "a.net", "a.mtx", "a.stl", "a.gml", "a.graphml", "a.gexf"])
def test_one_long_line_takes_linear_time(read, name):
    """Four times the length would take sixteen times as long if any step were quadratic."""
    pieces = [" ", "1", "a,", ",", "# ", " #x", " {'", '"', "(", " (1, ", "\\\n", "\n", "=[["]

    def seconds(line):
        start = time.thread_time()
        with contextlib.suppress(ValueError):
            read(f"1{line}x\n", name)
        return time.thread_time() - start

    for piece in [*pieces, "{{", "((", "a(", "a:", "a b ", '"a"']:
        short, long = (seconds(piece * count) for count in (50_000, 200_000))
        assert long < 10 * short + 1, piece
